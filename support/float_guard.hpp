#pragma once

#include <cerrno>
#include <cfenv>
#include <cstdint>

#ifdef __x86_64__
#include <xmmintrin.h>
#endif

namespace loopcast::detail {

/// Turns the thread's floating-point traps off, and at the end of its life restores all modes and flags, and `errno`.
/// The solvers reckon with infinities, and the idle lanes of a vector may divide by zero.
class FloatGuard {
 public:
  enum class Rounding : std::uint8_t {
    callers,   ///< for a nest's own arithmetic
    standard,  ///< for planning, which must come out the same on all ranks
  };

  explicit FloatGuard(Rounding rounding) : changes_modes_(rounding == Rounding::standard || has_traps()) {
    if (!changes_modes_) return;  // saving and restoring the modes would take a fifth of a small call
    std::feholdexcept(&callers_);
    if (rounding == Rounding::standard) std::fesetenv(FE_DFL_ENV);
  }
  ~FloatGuard() {
    if (changes_modes_) {
      std::fesetenv(&callers_);
    } else if (const int raised = std::fetestexcept(FE_ALL_EXCEPT) & ~callers_flags_; raised != 0) {
      std::feclearexcept(raised);
    }
    errno = callers_error_;
  }
  FloatGuard(const FloatGuard&) = delete;
  FloatGuard& operator=(const FloatGuard&) = delete;

 private:
  static bool has_traps() {
#ifdef __x86_64__
    // `fegetexcept` looks only at the x87 unit.
    if (_MM_GET_EXCEPTION_MASK() != _MM_MASK_MASK) return true;
#endif
    return fegetexcept() != 0;
  }

  bool changes_modes_;
  int callers_flags_ = std::fetestexcept(FE_ALL_EXCEPT);
  std::fenv_t callers_{};
  int callers_error_ = errno;
};

}  // namespace loopcast::detail
