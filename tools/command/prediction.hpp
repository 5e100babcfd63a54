#pragma once

#include "mapper/allocation/settings.hpp"
#include "mapper/frontend/frontend.hpp"

namespace loopcast::command {

/// The time that `explain` predicts for a call. A Refusal if no plan meets the settings on that many ranks.
double predicted_seconds(const BoundProgram& call, int ranks, const Settings& settings);

}  // namespace loopcast::command
