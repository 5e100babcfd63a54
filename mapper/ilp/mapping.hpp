#pragma once

#include <vector>

#include "mapper/ir/affine.hpp"

namespace loopcast {

/// One coordinate of all functions at once: the paper's vector tau-tilde.
struct Row {
  std::vector<Affine> statements{};
  std::vector<Affine> arrays{};  ///< by variable; empty in a row that only orders work
  bool operator==(const Row&) const = default;
};

/// The linear parts of one statement's functions.
inline Matrix linear_parts(const std::vector<Row>& rows, int statement) {
  Matrix parts;
  for (const Row& row : rows) parts.push_back(row.statements[statement].linear);
  return parts;
}

/// Where operations and elements are on a grid of virtual processors, with one dimension for each allocation row.
struct Mapping {
  std::vector<Row> allocation{};
  /// In the paper's form, the order of work on a virtual processor; its last row is constant, and orders the
  /// statements that tie. Empty in the stepwise form, whose order is found with the plan.
  std::vector<Row> schedule{};
};

}  // namespace loopcast
