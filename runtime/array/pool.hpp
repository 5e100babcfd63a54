#pragma once

#include <cstdint>
#include <deque>

#include "runtime/array/buffer.hpp"

namespace loopcast {

/// Keeps the buffers of finished steps for later ones.
class BufferPool {
 public:
  Buffer take(std::size_t bytes);
  void give(Buffer buffer);

  /// How many buffers it has freed. While that stands still, every address that it has handed out stays valid.
  [[nodiscard]] std::uint64_t freed() const { return freed_; }

 private:
  /// Where footprints grow from step to step, the buffers of the last few would never be used again.
  void drop_outgrown(std::size_t wanted);
  void drop_oldest();
  Buffer in_use(Buffer buffer);

  std::deque<Buffer> free_;
  std::size_t free_bytes_ = 0;
  std::size_t used_bytes_ = 0;
  std::size_t most_used_bytes_ = 0;
  std::uint64_t freed_ = 0;
};

}  // namespace loopcast
