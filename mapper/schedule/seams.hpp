#pragma once

// Split tiling around the seam of a periodic domain. Values that wrap around travel too far for deep ghosts and for
// time tiles. So a step of several time steps falls into a core, which draws back from both ends as time goes on, and
// the rims that this leaves. The core needs nothing of the rims and runs first, with deep ghosts. The rims are thin,
// and follow one time step at a time.
//
// For `u[t + 1][i] = u[t][(i - 1) % n] + u[t][(i + 1) % n]` and a step from t = 0, the core is m + t <= i < n - m - t,
// for a small margin m.

#include "mapper/schedule/pieces.hpp"

namespace loopcast {

struct CoreAndRims {
  PieceGraph core;
  PieceGraph rims;
};

/// `step` holds `time_depth` iterations of the loop at depth `loop`, whose step has this coordinate. Nothing if
/// conflicts reach further than a fixed distance even away from the ends.
std::optional<CoreAndRims> part_at_seams(const Decomposition& decomposition, const PieceGraph& step,
                                         const WorkEstimate& workload, int loop, std::int64_t time_depth,
                                         int coordinate);

}  // namespace loopcast
