#pragma once

// The order in which a habit's plans are tried: the best few rivals, then longer or shorter blocks of the winner, and
// then the plans that were displaced.

#include <optional>

#include "runtime/tuning/habit.hpp"

namespace loopcast {

/// The variant that gives the plan of the habit's last call, wherever its arrays are.
Variant incumbent_of(const Habit& habit);

/// Absent if all has been tried.
std::optional<Proposal> next_proposal(Habit& habit);
void mark_as_tried(Habit& habit, const Proposal& proposal);

}  // namespace loopcast
