#pragma once

// How the scalars of a loop come about when each rank runs one stretch of its iterations.

#include <set>
#include <span>
#include <string>
#include <vector>

#include "mapper/region/residual.hpp"

namespace loopcast::control {

struct Join {
  enum class Kind : std::uint8_t {
    last,       ///< each iteration assigns it before it reads it, so the last assignment counts
    reduction,  ///< by `op`; all stretches but the first start from the neutral value
    ordered,    ///< a floating sum in strict mode. Its terms are kept, and rank 0 adds them in order
    restarted,  ///< a reduction that some iterations start anew. Stretches must be joined in order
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
  /// The cells that pass a value on in another way. A stretch must be given those, and then the last value counts.
  std::vector<int> carried{};
};

/// A pass of a scan has joins for the `wanted` cells too, and those may be restarted but not ordered.
Joins joins_of(const Residual& residual, FloatMode mode, const std::set<int>& wanted = {});

/// `target = target op term op ...`, where no term reads the target.
struct Accumulation {
  Expr::Op op = Expr::Op::add;   ///< `+` stands for `-` too
  std::vector<Expr> terms{};     ///< negated where they are subtracted
  bool is_rounded_once = false;  ///< it has several terms, and a type that is wider than the target's
};

/// `is_target` finds the reads that the terms must not have.
std::optional<Accumulation> accumulation_in(const Residual& residual, const Step& step,
                                            const std::function<bool(const Expr&)>& is_target);

/// How all the steps that touch an array update it, if they only fold values into its elements, in one way.
Reduction reduction_of(const Residual& residual, const Steps& steps, int array);

/// The places in the results of a stretch. After these, each join has its value and its stamp. A stamp is 0 if the cell
/// has not been assigned, and otherwise orders the stretches.
enum Result : std::uint8_t {
  failed_check,  ///< 0, or 1 more than its position
  bad_value,
  taken_exit,   ///< 0, or 1 more than its position
  end_stamp,    ///< of the stretch that has failed or left the loop
  effort,       ///< the iterations that an inspector has counted, or the nanoseconds of the slowest rank
  is_in_doubt,  ///< an inspector has lacked a value; or a run has changed nothing, and must be repeated in order
  first_join,
};

constexpr std::size_t result_count(std::span<const Join> joins) {
  return first_join + (2 * joins.size());
}

/// Turns the flags that a kernel leaves into stamps. Its stretch has begun with iteration `first`.
void stamp_results(std::span<Scalar> results, std::int64_t first);

/// Folds the results of one stretch into those of others. Unless the loop has exits or restarts, any order will do.
void join_results(std::span<const Join> joins, std::span<Scalar> into, std::span<const Scalar> later);

}  // namespace loopcast::control
