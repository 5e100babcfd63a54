#pragma once

// LLVM, GMP and OpenMP end the process when they cannot get memory or a thread. So the room is tested first.

#include <cstddef>
#include <functional>

namespace loopcast {

/// Enough for the heap of a usual parse, search or compilation.
constexpr std::size_t working_room = std::size_t{32} << 20;

/// Address space that is held, and never touched.
class Reservation {
 public:
  explicit Reservation(std::size_t bytes);
  ~Reservation();
  Reservation(const Reservation&) = delete;
  Reservation& operator=(const Reservation&) = delete;

  [[nodiscard]] bool has_failed() const { return start_ == nullptr; }

 private:
  std::size_t bytes_;
  void* start_;
};

/// Throws std::bad_alloc unless so many more bytes could be mapped now.
void require_address_space(std::size_t bytes = working_room);

/// Runs `work` on a thread with a stack of `most_bytes`, or of as much as leaves working room, and tells it the size.
/// Only the pages used are paid for. It passes exceptions on, and throws if not even `least_bytes` can be had.
void run_on_stack(std::size_t least_bytes, std::size_t most_bytes, const std::function<void(std::size_t)>& work);

/// How many of so many further threads can run at once, and still leave working room.
int count_startable_threads(int wanted, std::size_t stack_bytes);

}  // namespace loopcast
