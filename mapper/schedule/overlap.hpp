#pragma once

#include "mapper/schedule/pieces.hpp"

namespace loopcast {

struct DeepGhosts {
  std::vector<Overlap> overlaps{};
  std::set<int> unrepeated{};
};

/// Deep ghosts for a step of `time_depth` iterations of the loop at depth `loop`, or nothing if values travel
/// further than a fixed distance in an iteration, or are written away from their homes and read again.
///
/// A tile that holds an instance must hold all that it reads from. So it finds a function h of the time loops that
/// grows along each flow of values by at least the distance covered, and lets the reach shrink as h grows, to
/// nothing at the step's end. For a five-point stencil, h = t.
std::optional<DeepGhosts> find_deep_ghosts(const Plan& plan, const PieceGraph& step,
                                           const std::vector<Conflict>& conflicts, const Profile& profile, int loop,
                                           std::int64_t time_depth);

}  // namespace loopcast
