#pragma once

// Integers that grow by the same amount in each iteration of a loop, as `p` does in `*p++ = x`.
//
// The body is run once on polynomials in the values that the cells have when an iteration starts. All expressions
// that come out are in terms of the cells as they are when the loop starts.

#include <map>
#include <optional>

#include "mapper/region/residual.hpp"

namespace loopcast::control {

struct Inductions {
  struct Line {
    Expr first;
    Expr slope;
  };
  std::map<int, Expr> growths{};  ///< by cell, but for the loop's own counters
  /// It holds only if it is positive.
  std::optional<Expr> turns{};
  /// The subscripts that are linear in the iteration, by element and dimension. It leaves out those within inner
  /// loops, and those that a test of a counter may keep from the edge.
  std::map<std::pair<int, int>, Line> subscripts{};
};

Inductions inductions_of(const Residual& residual, const Step& loop);

/// Whether the loop ends whatever the arrays hold.
bool is_bounded(const Residual& residual, const Step& loop);

/// The expression as it is when the residual's loop starts, if the inputs decide that.
std::optional<Expr> value_on_entry(const Residual& residual, const Expr& expr);

/// Lets each iteration of the residual's loop compute such cells from its own number, and so start anywhere. If they
/// decide when the loop ends, that number does so instead.
void close_inductions(Residual& residual);

}  // namespace loopcast::control
