#pragma once

// A rank's part of a step, shared out among its threads. They work in the rank's own storage, side by side.
//
// Only deep ghosts need more, since a tile then writes beyond its own block. So each thread's block is drawn in until
// it no longer meets its neighbours', and the seams that this leaves run on private copies:
//
//     |  thread 0            | seam of 0 | seam of 1 |            thread 1  |

#include <optional>
#include <vector>

#include "mapper/comm/geometry.hpp"

namespace loopcast {

/// Parts that together do the work of `whole`. With one thread, or blocks too thin for seams, it is the only one.
std::vector<TileSet> share_out(const Geometry& geometry, int stage, const TileSet& whole, int worker);

/// The elements of `box` whose virtual processors along the first grid dimension lie in `processors`. The variable's
/// allocation must be one of its indices, up to a sign and an offset.
Region allocated_to(const LoweredVariable& variable, const Span& processors, Region box, const Vector& sizes);

}  // namespace loopcast
