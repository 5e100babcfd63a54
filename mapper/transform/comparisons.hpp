#pragma once

// Reads a maximum or minimum that is written with comparisons, and the cells that note where it was found.
//
// `if (v > best) best = v` ignores a NaN and keeps the first of equal values. `best = best > v ? best : v` takes a NaN,
// forgets it at the next value, and keeps the last of equal values. Both are "take v if `v op best`, or if not".

#include <optional>
#include <vector>

#include "mapper/ir/program.hpp"

namespace loopcast::passes {

/// A value is taken if `value op best` holds; or if it does not, when negated.
struct Comparison {
  Expr::Op op = Expr::Op::greater;
  bool is_negated = false;
  bool operator==(const Comparison&) const = default;

  [[nodiscard]] bool seeks_greatest() const {
    return (op == Expr::Op::greater || op == Expr::Op::greater_equal) != is_negated;
  }
  [[nodiscard]] bool takes_equal() const {
    return (op == Expr::Op::less_equal || op == Expr::Op::greater_equal) != is_negated;
  }
};

/// One assignment that keeps the best of its cell and some values.
struct Extremum {
  struct Offer {
    Expr mask;   ///< it counts only where this is not zero
    Expr value;  ///< in the cell's type
  };
  Comparison comparison{};
  std::vector<Offer> offers{};
  int assignment = -1;
  std::vector<int> places{};  ///< the assignments that happen exactly when its one offer is taken
};

/// Nothing unless that is all that the statement does with the cell, and with the cells of the places.
std::optional<Extremum> read_extremum(const Statement& statement, int assignment);

}  // namespace loopcast::passes
