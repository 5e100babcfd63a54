#pragma once

#include <cstdlib>
#include <filesystem>
#include <optional>
#include <stdexcept>
#include <string>

namespace loopcast {

/// While it lives, this process and those that it starts keep their plans in a new, empty folder.
class OwnCache {
 public:
  OwnCache() {
    if (const char* earlier = std::getenv(variable)) earlier_ = earlier;
    if (mkdtemp(path_.data()) == nullptr) throw std::runtime_error("cannot make " + path_);
    setenv(variable, path_.c_str(), 1);
  }
  ~OwnCache() {
    earlier_ ? setenv(variable, earlier_->c_str(), 1) : unsetenv(variable);
    std::error_code ignored;
    std::filesystem::remove_all(path_, ignored);
  }
  OwnCache(const OwnCache&) = delete;
  OwnCache& operator=(const OwnCache&) = delete;

  [[nodiscard]] const std::string& path() const { return path_; }

 private:
  static constexpr const char* variable = "LOOPCAST_CACHE_DIR";

  std::string path_ = std::filesystem::temp_directory_path() / "loopcast-cache-XXXXXX";
  std::optional<std::string> earlier_;
};

}  // namespace loopcast
