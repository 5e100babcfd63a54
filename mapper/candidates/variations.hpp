#pragma once

// Variations of a plan that has one block for each rank, along one dimension.

#include <memory>
#include <optional>

#include "mapper/comm/plan.hpp"

namespace loopcast {

/// The plan with longer blocks where a triangle is thin, which balance it without the many tiles of cyclic blocks.
/// Null if even blocks are as good, or if there are so many workers that the longest would hold too much
/// and no pipeline speaks against cyclic blocks.
std::shared_ptr<Plan> with_equal_work(const Plan& even, const WorkEstimate& workload);

/// A pipeline that fills and drains in each time step may do so only once if its blocks are skewed against its flow, by
/// `skew` in each. Then a tile takes all the time steps over data that stays in the cache. Absent for other plans.
/// The blocks are at their homes at an end of the time loop, or if `is_centred` halfway through the present one.
std::optional<Mapping> skewed_against_flow(const Plan& upright, const WorkEstimate& workload, int skew,
                                           bool is_centred);

/// Whether the blocks of a skewed plan move further than ghost margins reach.
bool skews_far(const Decomposition& plan, const WorkEstimate& workload);

/// How many step coordinates the pipeline with this statement has; 0 if it is in none.
int pipeline_depth(const Plan& plan, int statement);

}  // namespace loopcast
