#pragma once

// Loops that work on the columns of a matrix one after another, with row operations that depend on data.
//
// Step k looks only at column k, the *pivot column*. On all other columns it acts in *sweeps*: inner loops that do the
// same to each column, and only move its elements, scale one, or add a multiple of one to others. Any C may choose the
// rows and the factors, so this is Gaussian elimination however it searches, swaps and stores its multipliers.
//
// The sweeps are cut down to a *panel* of a few columns, and beside that they only *log* what they would do to a column
// on the left of the panel, and to one on its right. The logs of many steps are then applied as one product of
// matrices. Each element still gets its terms in the order of the source.

#include <optional>
#include <vector>

#include "mapper/region/joins.hpp"
#include "mapper/region/normal_form.hpp"

namespace loopcast::control {

struct Elimination {
  struct Matrix {
    int array = -1;
    bool has_pivots = false;
    /// The ends of its sweeps that do not follow the pivot column. Those of each side must be equal.
    std::vector<Expr> firsts{};
    std::vector<Expr> ends{};
  };

  Residual rest{};   ///< the loop in normal form, for steps that no log can hold
  Residual whole{};  ///< the same, but flat matrices are split into rows
  Residual panel{};  ///< matrix m has the logs 2m and 2m + 1, for its left and its right
  std::vector<Preload> preloads{};
  std::vector<Matrix> matrices{};
  int dimension = 1;  ///< of the columns
  Expr pivot{};       ///< its column, in terms of the loop's counter
  /// Three further inputs of the panel: its first column, its end, and the column of the logs' first step.
  int first_input = -1;
  std::vector<int> carried{};
  std::vector<Join> joins{};
};

/// The other arrays must be small beside the matrices, since every rank has them.
std::optional<Elimination> elimination_of(const Residual& residual, FloatMode mode);

}  // namespace loopcast::control
