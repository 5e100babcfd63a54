#pragma once

#include <cstdint>

namespace loopcast {

/// Bounds the work of all solvers on this thread for as long as it lives. Work is counted, not timed, so that all ranks
/// give up at the same point. Its unit is one of isl's operations. What is spent under a budget is also spent under
/// those around it.
class Budget {
 public:
  explicit Budget(std::uint64_t work);
  ~Budget();
  Budget(const Budget&) = delete;
  Budget& operator=(const Budget&) = delete;

  [[nodiscard]] std::uint64_t spent() const { return spent_; }

  /// As much of `wanted` as every open budget has left.
  static std::uint64_t grant(std::uint64_t wanted);
  static void charge(std::uint64_t work);

 private:
  Budget* outer_;
  std::uint64_t work_;
  std::uint64_t spent_ = 0;
};

}  // namespace loopcast
