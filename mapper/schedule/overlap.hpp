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

#include "mapper/dependences/generators.hpp"
#include "mapper/schedule/pieces.hpp"

namespace loopcast {

/// A function h of the time loops. For a five-point stencil, h = t.
struct Height {
  Row row;
  std::int64_t slope = 0;         ///< by how much it grows in an iteration of the outermost
  std::map<int, Interval> start;  ///< by statement, its values in iteration 0
  std::int64_t bottom = 0;        ///< the least of those
};

/// One that grows along each dependence by at least the distance that this covers along `allocation`. Besides the loop
/// at depth `loop`, it follows only short loops of constant length, such as one over two colours.
std::optional<Height> find_height(const Program& program, const std::vector<int>& statements,
                                  const std::vector<DependencePolyhedron>& dependences, const Row& allocation,
                                  const WorkEstimate& workload, int loop);

/// Deep ghosts for a step of `time_depth` iterations of the loop at depth `loop`, or nothing if values travel
/// further than a fixed distance in an iteration, or are written away from their homes and read again.
///
/// The reach shrinks as the height of the flows of values grows, to nothing at the step's end.
std::optional<DeepGhosts> find_deep_ghosts(const Decomposition& decomposition, const PieceGraph& step,
                                           const std::vector<Conflict>& conflicts, const WorkEstimate& workload,
                                           int loop, std::int64_t time_depth);

}  // namespace loopcast
