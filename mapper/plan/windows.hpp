#pragma once

#include "mapper/plan/plan.hpp"
#include "mapper/tile/tile.hpp"

namespace loopcast {

/// Derives the parameters, tiles, windows and formulas of a plan from its stages.
/// Without `conflicts`, every access is taken to conflict with every other of its variable.
void derive_windows(Plan& plan, const std::vector<Conflict>* conflicts);

/// What the kernel of a stage must run.
Tile tile_of(const Plan& plan, const Stage& stage, const Vector& typical);

}  // namespace loopcast
