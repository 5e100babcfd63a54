#include "runtime/array/pool.hpp"

#include <algorithm>

namespace loopcast {
namespace {

/// A pool may always grow to this, and beyond it to little more than the most that was in use at once.
constexpr std::size_t modest_bytes = 48 << 20;
constexpr std::size_t most_spare_bytes = 8 << 20;
constexpr std::size_t most_pooled_bytes = 256 << 20;
constexpr std::size_t most_pooled_buffers = 256;
/// Freeing a buffer costs the call its trace, which is worth more than a small one's memory.
constexpr std::size_t least_dropped_bytes = 4 << 20;

}  // namespace

Buffer BufferPool::take(std::size_t bytes) {
  auto best = free_.end();
  for (auto buffer = free_.begin(); buffer != free_.end(); ++buffer) {
    const bool fits = buffer->size() >= bytes && buffer->size() <= (8 * bytes) + 4096;
    if (fits && (best == free_.end() || buffer->size() <= best->size())) best = buffer;
  }
  if (best == free_.end()) {
    bytes = std::max<std::size_t>(bytes, 64);
    drop_outgrown(bytes);
    const std::size_t room = std::max(modest_bytes, std::max(most_used_bytes_, used_bytes_ + bytes) + most_spare_bytes);
    while (used_bytes_ + bytes + free_bytes_ > room) drop_oldest();
    return in_use(Buffer(bytes));
  }
  Buffer taken = std::move(*best);
  free_.erase(best);
  free_bytes_ -= taken.size();
  return in_use(std::move(taken));
}

Buffer BufferPool::in_use(Buffer buffer) {
  used_bytes_ += buffer.size();
  most_used_bytes_ = std::max(most_used_bytes_, used_bytes_);
  return buffer;
}

void BufferPool::drop_oldest() {
  free_bytes_ -= free_.front().size();
  free_.pop_front();
  ++freed_;
}

void BufferPool::drop_outgrown(std::size_t wanted) {
  const auto is_outgrown = [&](const Buffer& buffer) {
    return buffer.size() >= std::max(least_dropped_bytes, wanted / 2) && buffer.size() < wanted;
  };
  for (const Buffer& buffer : free_) free_bytes_ -= is_outgrown(buffer) ? buffer.size() : 0;
  freed_ += std::erase_if(free_, is_outgrown);
}

void BufferPool::give(Buffer buffer) {
  if (buffer.is_borrowed()) return;
  used_bytes_ -= buffer.size();
  free_bytes_ += buffer.size();
  free_.push_back(std::move(buffer));
  while (free_bytes_ > most_pooled_bytes || free_.size() > most_pooled_buffers) drop_oldest();
}

}  // namespace loopcast
