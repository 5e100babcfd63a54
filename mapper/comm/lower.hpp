#pragma once

#include "mapper/comm/plan.hpp"

namespace loopcast {

/// Derives the tiles of a schedule, their footprints, and the instructions that fill and empty those.
Plan lower(Schedule schedule);

/// A statement's instances in one step on one block of virtual processors, with or without those that deep ghosts
/// repeat.
isl::set block_of(const Plan& plan, const Stage& stage, int statement, bool with_ghosts);

}  // namespace loopcast
