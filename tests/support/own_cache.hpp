#pragma once

#include <cstdlib>
#include <filesystem>
#include <optional>
#include <stdexcept>
#include <string>

#include "tests/support/scoped_variable.hpp"

namespace loopcast {

/// While it lives, this process and those that it starts keep their plans in a new, empty folder.
class OwnCache {
 public:
  OwnCache() {
    if (mkdtemp(path_.data()) == nullptr) throw std::runtime_error("cannot make " + path_);
    variable_.emplace("LOOPCAST_CACHE_DIR", path_);
  }
  ~OwnCache() {
    std::error_code ignored;
    std::filesystem::remove_all(path_, ignored);
  }
  OwnCache(const OwnCache&) = delete;
  OwnCache& operator=(const OwnCache&) = delete;

  [[nodiscard]] const std::string& path() const { return path_; }

 private:
  std::string path_ = std::filesystem::temp_directory_path() / "loopcast-cache-XXXXXX";
  std::optional<ScopedVariable> variable_;
};

}  // namespace loopcast
