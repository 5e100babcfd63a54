#pragma once

#include <vector>

#include "mapper/frontend/outline.hpp"

namespace loopcast::frontend {

/// Rewrites each sweep over a whole flat array, `for (c = 0; c < m * n; c++) a[c] = 0`, as a loop over rows and one
/// over columns, if other subscripts show that one of the factors is the length of a row. The array's dimensions
/// can then be recovered. This is valid only if no factor is negative, so it returns the factors.
std::vector<Expr> split_sweeps(Outline& outline);

}  // namespace loopcast::frontend
