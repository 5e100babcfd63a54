#pragma once

#include <cerrno>
#include <cfenv>
#include <cstdint>

namespace loopcast::detail {

/// Turns the thread's floating-point traps off, and at the end of its life restores all modes and flags, and `errno`.
/// The solvers reckon with infinities, and the idle lanes of a vector may divide by zero.
class FloatGuard {
 public:
  enum class Rounding : std::uint8_t {
    callers,   ///< for a nest's own arithmetic
    standard,  ///< for planning, which must come out the same on all ranks
  };

  explicit FloatGuard(Rounding rounding) {
    std::feholdexcept(&callers_);
    if (rounding == Rounding::standard) std::fesetenv(FE_DFL_ENV);
  }
  ~FloatGuard() {
    std::fesetenv(&callers_);
    errno = callers_error_;
  }
  FloatGuard(const FloatGuard&) = delete;
  FloatGuard& operator=(const FloatGuard&) = delete;

 private:
  std::fenv_t callers_{};
  int callers_error_ = errno;
};

}  // namespace loopcast::detail
