#include "runtime/cache/shared_cache.hpp"

namespace loopcast {

SharedCache::SharedCache(Channel& channel, CacheFolder folder) : channel_(channel), folder_(std::move(folder)) {
  channel_.together_on_root([&] { objection_ = folder_.objection(); });
  channel_.broadcast(objection_, 0);
}

std::optional<std::string> SharedCache::load(const std::string& key) const {
  if (!objection_.empty()) return std::nullopt;
  std::string payload;
  channel_.together_on_root([&] { payload = folder_.load(key).value_or(""); });
  channel_.broadcast(payload, 0);
  return payload.empty() ? std::nullopt : std::optional(std::move(payload));
}

void SharedCache::store(const std::string& key, const std::string& label, const std::string& payload) noexcept {
  if (!objection_.empty() || channel_.rank() != 0) return;
  try {
    folder_.store(key, label, payload);
  } catch (const std::exception&) {
    return;  // the other ranks go on, and a lost entry costs time only
  }
}

}  // namespace loopcast
