#pragma once

#include "mapper/schedule/plan.hpp"

namespace loopcast {

/// Derives the parameters, tiles, windows, formulas and itinerary of a plan from its stages.
/// Without `conflicts`, every access is taken to conflict with every other of its variable.
void derive_windows(Plan& plan, const std::vector<Conflict>* conflicts);

/// A statement's instances in one step on one block of virtual processors, with or without those that deep ghosts
/// repeat.
isl::set block_of(const Plan& plan, const Stage& stage, int statement, bool with_ghosts);

}  // namespace loopcast
