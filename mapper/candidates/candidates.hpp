#pragma once

// The plans that are worth costing for one class of sizes.

#include <memory>
#include <string>
#include <vector>

#include "mapper/allocation/settings.hpp"
#include "mapper/schedule/plan.hpp"

namespace loopcast {

struct Candidates {
  std::vector<std::shared_ptr<const Plan>> plans{};
  std::vector<std::string> notes{};  ///< why some were given up
};

/// The whole program as one tile on one rank. Without conflicts it keeps the source's order, and needs no analysis.
std::shared_ptr<const Plan> plan_on_one_rank(const std::shared_ptr<const Analysis>& analysis,
                                             const std::vector<Conflict>* conflicts);

/// The stepwise form for each allocation, on the grids that suit it and on `wanted_grids`.
Candidates stepwise_plans(const std::shared_ptr<const Analysis>& analysis, const std::vector<Conflict>& conflicts,
                          const WorkEstimate& workload, int ranks, const Settings& settings,
                          const std::vector<Grid>& wanted_grids);

/// Whether a plan has cyclic blocks, deep ghosts or a pipeline whose length the user has left open.
bool is_stretchable(const Plan& plan);

/// The same plan with those lengths doubled so many times; a negative count halves them. It may be `Unplannable`.
std::shared_ptr<const Plan> stretched_plan(const Plan& plan, const std::vector<Conflict>& conflicts,
                                           const WorkEstimate& workload, int doublings);

/// A mapping in the paper's form, folded in blocks.
std::shared_ptr<const Plan> paper_plan(const std::shared_ptr<const Analysis>& analysis,
                                       const std::vector<Conflict>& conflicts, const WorkEstimate& workload, int ranks,
                                       const Settings& settings, const Mapping& mapping);

}  // namespace loopcast
