#pragma once

#include <chrono>

namespace loopcast {

/// Paces a loop that polls: it spins at first, and then yields the core to ranks that may be sharing it.
///
/// A yield costs far more than its system call where it empties the TLB, as in some virtual machines. So a thread
/// spins for longer, unless a recent yield has shown that another wants its core.
class Backoff {
 public:
  void idle();
  void reset() { polls_ = 0; }

 private:
  long polls_ = 0;
  std::chrono::steady_clock::time_point yields_from_{};
};

}  // namespace loopcast
