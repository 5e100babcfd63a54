#pragma once

// On many ranks the first guess at a grid is often poor. This climbs from the fastest candidates by the cost model: to
// other shapes of the grid, to fewer ranks, and to other lengths of blocks and steps.

#include <functional>

#include "mapper/allocation/settings.hpp"
#include "mapper/comm/plan.hpp"

namespace loopcast {

using Plans = std::vector<std::shared_ptr<const Plan>>;

/// The best that it finds from each start, if that is better than the start. `build` gives null where there is no plan.
Plans refined(const Plans& candidates, const WorkEstimate& workload, int ranks, const Settings& settings,
              const std::function<std::shared_ptr<const Plan>(const Decomposition&)>& build);

}  // namespace loopcast
