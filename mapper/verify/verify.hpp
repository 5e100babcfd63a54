#pragma once

// Proves a plan right with isl, from its stages alone: it trusts nothing that the search concluded.
//
// Every instance must run in exactly one step, and every two accesses to one element, not both reads, must keep
// their order or commute. Then each read sees the write that it sees in the C. Windows must cover the accesses, and
// since all that is written in a window goes back to its home, so does each final value.

#include <vector>

#include "mapper/schedule/plan.hpp"

namespace loopcast {

/// Throws Unplannable, with the condition that fails.
void check_plan(const Plan& plan, const std::vector<Conflict>& conflicts);

}  // namespace loopcast
