#pragma once

// The order in which a recurring call's plans are tried: the best few alternatives, then longer or shorter blocks of
// the winner, and then the plans that were displaced.

#include <optional>

#include "runtime/tuning/tuning_state.hpp"

namespace loopcast {

/// The variant that gives the plan of the recurring call's last call, wherever its arrays are.
Variant incumbent_of(const TuningState& tuning);

/// Absent if all has been tried.
std::optional<Proposal> next_proposal(TuningState& tuning);
void mark_as_tried(TuningState& tuning, const Proposal& proposal);

}  // namespace loopcast
