#pragma once

// Read-only data that every step of a stage needs again is fetched by the first step alone.

#include "mapper/comm/lowered_plan.hpp"

namespace loopcast {

/// Sets `Footprint::is_kept` where the formulas show that all steps have the same box on the same ranks.
void mark_kept_footprints(LoweredPlan& plan);

}  // namespace loopcast
