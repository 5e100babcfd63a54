#pragma once

// Finds contractions, `cell(i, j) = f(cell(i, j), a(i, k), b(k, j))` for any f, by the structure of a statement. The
// kernel generator gives these register tiles, and the cost model prices them so.

#include <array>

#include "mapper/kernel/references.hpp"

namespace loopcast::tiling {

/// A shorter loop takes none of the three roles.
constexpr double least_contracted_length = 4;

struct ContractionShape {
  int i = -1;  ///< positions among the statement's counters
  int j = -1;
  int k = -1;
  /// Each value of a or of b, as the sub-expressions that have it.
  using Operand = std::vector<const Expr*>;
  std::vector<Operand> row_operands{};
  std::vector<Operand> column_operands{};
  std::vector<int> cell_accesses{};  ///< the write first
};

/// The ways to see a statement as a contraction along three of these counters, without regard to its dependences.
std::vector<ContractionShape> contraction_shapes(const Statement& statement, const std::vector<Reference>& references,
                                                 const std::vector<int>& counters);

/// The counters i, j and k of each such way, along any of the statement's loops.
using ContractionLoops = std::array<int, 3>;
std::vector<ContractionLoops> contraction_loops(const Program& program, int statement);

}  // namespace loopcast::tiling
