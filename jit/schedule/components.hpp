#pragma once

// Arrays of cells with a few components, as `f[y][x][9]` or `f[9 * i + c]`.

#include <map>

#include "jit/schedule/tile.hpp"

namespace loopcast::tiling {

/// By footprint, the length that its rows are taken to have in storage.
using RowLengths = std::map<int, std::int64_t>;

/// Where the main statements go from cell to cell, makes one subscript of the last two, so that their strides are
/// constants. The references then hold only for storage with the row lengths that it returns.
RowLengths join_components(const Program& program, const Tile& tile, References& references);

/// Sets `Reference::interleaving`.
void find_interleavings(const Program& program, References& references);

}  // namespace loopcast::tiling
