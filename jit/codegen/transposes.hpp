#pragma once

// Squares of elements that are read along the rows of an array, and used along its columns.

#include <vector>

#include "jit/codegen/instances.hpp"

namespace loopcast::tiling {

/// There are as many vectors as each has lanes.
Emitter::Values transposed(Frame& frame, Emitter::Values vectors, Type type);

/// `rows` are as many unmasked vectors of instances as each has lanes, `row_step` apart. Gives them the values of those
/// loads in the expression whose elements lie side by side from row to row, and far apart from lane to lane.
void load_square(std::vector<Instances>& rows, const Expr& expression, const Direction& row_step);

}  // namespace loopcast::tiling
