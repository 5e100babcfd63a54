#pragma once

// How the scalars of a loop come about when each rank runs one stretch of its iterations.

#include <span>
#include <string>
#include <vector>

#include "mapper/region/residual.hpp"

namespace loopcast::control {

struct Join {
  enum class Kind : std::uint8_t {
    last,       ///< each iteration assigns it before it reads it, so the last assignment counts
    reduction,  ///< by `op`; all stretches but the first start from the neutral value
    extremum,   ///< a new value wins if `value op cell`, or by the `function` fmin or fmax
    follower,   ///< it is assigned where the extremum `leader` is, as the place of a maximum is
  };

  int cell = -1;
  Type type = Type::i32;
  Kind kind = Kind::last;
  Expr::Op op = Expr::Op::add;
  std::string function{};
  int leader = -1;              ///< its position among the joins
  bool forgets_at_nan = false;  ///< as `m = m > v ? m : v` does. With a NaN, the loop must run in order after all
};

struct Joins {
  std::vector<Join> joins{};  ///< for each cell that the loop assigns, and that outlives an iteration
  std::string obstacle{};     ///< why the iterations depend on each other; empty if no cell makes them
};

Joins joins_of(const Residual& residual, FloatMode mode);

/// Whether two expressions have the same value at one point. Each load has a number of its own, even of one element.
bool is_same_value(const Residual& residual, const Expr& first, const Expr& second);

/// The operator of `target = target op other`, with `+` for `-`, if the others do not read what `is_target` finds.
std::optional<Expr::Op> accumulation_in(const Residual& residual, const Step& step,
                                        const std::function<bool(const Expr&)>& is_target);

/// Folds the results of a later stretch into those of the one before. For each join they hold its value, and whether
/// the stretch has assigned it.
void join(std::span<const Join> joins, std::span<Scalar> earlier, std::span<const Scalar> later);

}  // namespace loopcast::control
