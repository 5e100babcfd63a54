#pragma once

// Overlapped tiling, or deep ghosts: a rank takes several time steps without an exchange, by repeating some work of its
// neighbours.
//
// Invariant: a tile that holds an instance holds every instance of the step whose value that one reads. So the tile is
// a trapezoid. It reaches furthest beyond its block at the start of the step, and not at all at the end. Only the home
// of an element keeps its result, so nothing is sent back.
//
// For `u[t + 1][i] = u[t][i - 1] + u[t][i + 1]` and 4 time steps from t = 0, the tile of the block lo <= i < hi is
// lo - (3 - t) <= i < hi + (3 - t). It fetches 4 elements on each side once, in place of 1 element 4 times.

#include "mapper/schedule/pieces.hpp"

namespace loopcast {

/// Deep ghosts for a step of `time_depth` iterations of the loop at depth `loop`, or nothing if values travel
/// further than a fixed distance in an iteration, or are written away from their homes and read again.
///
/// It finds a function h of the time loops that
/// grows along each flow of values by at least the distance covered, and lets the reach shrink as h grows, to
/// nothing at the step's end. For a five-point stencil, h = t.
std::optional<DeepGhosts> find_deep_ghosts(const Decomposition& decomposition, const PieceGraph& step,
                                           const std::vector<Conflict>& conflicts, const WorkEstimate& workload,
                                           int loop, std::int64_t time_depth);

}  // namespace loopcast
