#pragma once

#include "jit/schedule/tile.hpp"
#include "mapper/comm/plan.hpp"

namespace loopcast {

/// What the kernel of a stage must run. A kernel has one footprint for each access, so its program has a copy of a
/// statement for each side of a far read.
struct StageTile {
  Program program;
  Tile tile;
};

StageTile tile_of(const Plan& plan, int index, const Vector& typical);

}  // namespace loopcast
