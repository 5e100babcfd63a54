#pragma once

// Takes the copy out of `for (t) { next = f(now); now = next; }`, as a programmer would by swapping two pointers.
//
// In every other iteration, the two footprints trade places. The copy is then needless, except where it is the last one
// of its element: there it leaves the same value in both. An element that the iteration does not copy, such as one of
// the boundary, is still read from its own footprint. Each version of an element lives from its write to its last read
// in any order that keeps the tile's conflicts, so the order stays as it is.

#include <string>

#include <set>

#include "jit/schedule/order.hpp"

namespace loopcast::tiling {

/// Marks the references of all copies that can be swapped with a gain in this order, and says which they are.
/// Each swap is kept only if `keeps_values` accepts it.
std::string swap_copies(const Program& program, const Tile& tile, const TileOrder& order, References& references);

/// Checks the references that have been marked, apart from the search that marked them. In the order of the source,
/// each read must get the value of the same write as without swaps, and each element must end with it. The order must
/// keep the conflicts that the swapped accesses have.
bool keeps_values(const Program& program, const Tile& tile, const TileOrder& order, const References& references,
                  const std::set<int>& footprints);

}  // namespace loopcast::tiling
