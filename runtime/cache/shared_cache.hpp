#pragma once

#include <optional>
#include <string>

#include "runtime/cache/folder.hpp"
#include "runtime/transport/channel.hpp"

namespace loopcast {

/// The cache as all ranks see it. Rank 0 alone reads and writes its folder, so the others' may differ or be missing,
/// and a large job does not crowd a shared file system.
class SharedCache {
 public:
  /// Collective.
  SharedCache(Channel& channel, CacheFolder folder);

  /// Why nothing is kept; empty if the cache is in use.
  [[nodiscard]] const std::string& objection() const { return objection_; }

  /// Collective.
  [[nodiscard]] std::optional<std::string> load(const std::string& key) const;
  /// Only rank 0's call counts.
  void store(const std::string& key, const std::string& label, const std::string& payload) noexcept;

 private:
  Channel& channel_;
  CacheFolder folder_;
  std::string objection_;
};

}  // namespace loopcast
