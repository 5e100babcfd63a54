#pragma once

// Replicated (2.5-D) plans for a contraction. See transform/layers.hpp.

#include <memory>
#include <vector>

#include "mapper/allocation/settings.hpp"
#include "mapper/comm/plan.hpp"

namespace loopcast {

/// The numbers of layers that are worth trying, the fewest first. There are none without a memory cap to fill.
std::vector<int> layer_counts(int ranks, const Settings& settings);

/// A plan of another program, in which the heaviest statement sums in so many layers. Null if there is none.
std::shared_ptr<const Plan> layered_plan(const Analysis& analysis, const Sizes& sizes, int layers, int ranks,
                                         const Settings& settings);

}  // namespace loopcast
