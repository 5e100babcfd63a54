#pragma once

#include <optional>

#include "jit/schedule/tile.hpp"

namespace loopcast::tiling {

/// The same instances, under other counters.
struct Unimodular {
  Program program;
  Tile tile;
};

/// If an accumulation of the tile has `skewed_axes`, makes those the counters of the two loops around it. A table that
/// the source fills by diagonals is then filled by rows. Nothing if no directions of the loops keep all conflicts.
std::optional<Unimodular> transform_unimodularly(const Program& program, const Tile& tile);

/// Where a statement adds to a cell that several loops move, as in `c[i + j] += a[i] * b[j]`, makes that subscript the
/// counter of the outermost of them. The cell then stays put while the others run. Nothing if the tile has no such
/// statement, alone in its loops, or no directions keep all conflicts.
std::optional<Unimodular> gather_by_cells(const Program& program, const Tile& tile);

}  // namespace loopcast::tiling
