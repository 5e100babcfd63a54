#include "runtime/execute/post.hpp"

#include <algorithm>
#include <span>

namespace loopcast {
namespace {

/// Parcels up to this size share one message for each partner. Larger ones may spare a copy by going alone.
constexpr std::size_t small_parcel_bytes = 16 << 10;
constexpr std::size_t most_pooled_bytes = 32 << 20;
constexpr std::size_t most_pooled_buffers = 64;
constexpr std::size_t most_bytes_in_flight = 16 << 20;
constexpr std::size_t most_steps_in_flight = 16;

}  // namespace

Buffer BufferPool::take(std::size_t bytes) {
  auto best = free_.end();
  for (auto buffer = free_.begin(); buffer != free_.end(); ++buffer) {
    const bool fits = buffer->size() >= bytes && buffer->size() <= (8 * bytes) + 4096;
    if (fits && (best == free_.end() || buffer->size() <= best->size())) best = buffer;
  }
  if (best == free_.end()) return Buffer(std::max<std::size_t>(bytes, 64));
  Buffer taken = std::move(*best);
  free_.erase(best);
  free_bytes_ -= taken.size();
  return taken;
}

void BufferPool::give(Buffer buffer) {
  free_bytes_ += buffer.size();
  free_.push_back(std::move(buffer));
  while (free_bytes_ > most_pooled_bytes || free_.size() > most_pooled_buffers) {
    free_bytes_ -= free_.front().size();
    free_.pop_front();
  }
}

Transfer Post::arrange(std::vector<Parcel> parcels, const std::function<void(const Parcel&)>& fill,
                       const std::function<void(int, std::byte*, std::size_t, Requests&)>& start) {
  const auto is_large = [](const Parcel& parcel) { return parcel.bytes > small_parcel_bytes; };
  std::ranges::stable_sort(parcels, {},
                           [&](const Parcel& parcel) { return std::pair(parcel.partner, is_large(parcel)); });
  Transfer transfer{std::move(parcels)};
  for (auto first = transfer.parcels.begin(); first != transfer.parcels.end();) {
    const auto last = std::find_if(first + 1, transfer.parcels.end(), [&](const Parcel& next) {
      return next.partner != first->partner || is_large(next);
    });
    std::size_t bytes = 0;
    for (Parcel& parcel : std::span(first, last)) {
      bytes += parcel.bytes;
      parcel.is_direct = parcel.data != nullptr && last == first + 1;
    }
    if (!first->is_direct) {
      std::byte* next = transfer.buffers.emplace_back(pool_.take(bytes)).data();
      for (Parcel& parcel : std::span(first, last)) {
        parcel.data = next;
        next += parcel.bytes;
        if (fill) fill(parcel);
      }
    }
    start(first->partner, first->data, bytes, transfer.requests);
    first = last;
  }
  return transfer;
}

Transfer Post::receive(std::vector<Parcel> parcels) {
  return arrange(std::move(parcels), {}, [this](int from, std::byte* data, std::size_t bytes, Requests& requests) {
    channel_.receive(from, data, bytes, requests);
  });
}

void Post::send(std::vector<Parcel> parcels, const std::function<void(const Parcel&)>& fill) {
  if (parcels.empty()) return;
  sending_.push_back(
      arrange(std::move(parcels), fill, [this](int to, std::byte* data, std::size_t bytes, Requests& requests) {
        channel_.send(to, data, bytes, requests);
      }));
}

void Post::release(Transfer& transfer) {
  for (Buffer& buffer : transfer.buffers) pool_.give(std::move(buffer));
  transfer.buffers.clear();
  transfer.parcels.clear();
}

bool Post::is_congested() {
  while (!sending_.empty() && test(sending_.front().requests)) {
    release(sending_.front());
    sending_.pop_front();
  }
  std::size_t bytes = 0;
  for (const Transfer& transfer : sending_) {
    for (const Buffer& buffer : transfer.buffers) bytes += buffer.size();
  }
  return bytes > most_bytes_in_flight || sending_.size() > most_steps_in_flight;
}

void Post::finish() {
  for (Transfer& transfer : sending_) {
    wait(transfer.requests);
    release(transfer);
  }
  sending_.clear();
}

}  // namespace loopcast
