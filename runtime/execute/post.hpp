#pragma once

// The messages of a step. Both ends list the same parcels in the same order, so no message needs a header.

#include <deque>
#include <functional>
#include <vector>

#include "runtime/mpi/channel.hpp"
#include "runtime/storage/buffer.hpp"
#include "runtime/storage/patch.hpp"

namespace loopcast {

/// Keeps the buffers of finished steps for later ones.
class BufferPool {
 public:
  Buffer take(std::size_t bytes);
  void give(Buffer buffer);

 private:
  std::deque<Buffer> free_;
  std::size_t free_bytes_ = 0;
};

/// The elements of one window that travel between this rank and one other.
struct Parcel {
  int partner = 0;
  int window = 0;
  Selection selection{};
  std::size_t bytes = 0;
  /// Where its packed elements are. If it is set beforehand, that memory is sent or received into directly.
  std::byte* data = nullptr;
  bool is_direct = false;
};

/// Messages in flight, with the memory that they use.
struct Transfer {
  std::vector<Parcel> parcels{};
  std::vector<Buffer> buffers{};
  Requests requests{};
};

class Post {
 public:
  Post(Channel& channel, BufferPool& pool) : channel_(channel), pool_(pool) {}

  /// Starts receiving. Parcels are listed by window.
  Transfer receive(std::vector<Parcel> parcels);
  /// Starts sending, once `fill` has written each parcel that is not direct to its `data`.
  void send(std::vector<Parcel> parcels, const std::function<void(const Parcel&)>& fill);
  void release(Transfer& transfer);

  /// Lets MPI progress, and frees what has been sent. Says whether so much is still in flight that this rank should
  /// not run further ahead.
  bool is_congested();
  void finish();

 private:
  /// Gives the parcels memory, and calls `start(partner, data, bytes)` for each message.
  Transfer arrange(std::vector<Parcel> parcels, const std::function<void(const Parcel&)>& fill,
                   const std::function<void(int, std::byte*, std::size_t, Requests&)>& start);

  Channel& channel_;
  BufferPool& pool_;
  std::deque<Transfer> sending_;
};

}  // namespace loopcast
