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

}  // namespace loopcast::tiling
