#pragma once

// Read-only data that every step of a stage needs again is fetched by the first step alone.

#include "mapper/comm/plan.hpp"

namespace loopcast {

/// Sets `Footprint::is_kept` where all steps have the same box on the same ranks.
void mark_kept_footprints(Plan& plan);

}  // namespace loopcast
