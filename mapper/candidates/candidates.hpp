#pragma once

// The plans that are worth costing for one class of sizes.

#include <memory>
#include <string>
#include <vector>

#include "mapper/allocation/settings.hpp"
#include "mapper/comm/plan.hpp"

namespace loopcast {

/// The arrays of the paper's form need not lie where its operations run, so it must win by this share of its time.
constexpr double papers_margin = 0.15;

struct Candidates {
  std::vector<std::shared_ptr<const Plan>> plans{};
  std::vector<std::string> notes{};  ///< why some were given up
};

/// The stepwise form for each allocation, on the grids that suit it and on `wanted_grids`, and then the paper's form
/// with tuned kernels. The program's conflicts must be known.
Candidates find_candidates(const std::shared_ptr<const Analysis>& analysis, const WorkEstimate& workload, int ranks,
                           const Settings& settings, const std::vector<Grid>& wanted_grids);

/// The paper's form in the paper's own order. Throws a Refusal if the procedure has no solution.
std::shared_ptr<const Plan> papers_plan(const std::shared_ptr<const Analysis>& analysis, const WorkEstimate& workload,
                                        int ranks, const Settings& settings);

/// Whether a schedule has cyclic blocks, deep ghosts or a pipeline whose length the user has left open.
bool is_stretchable(const Schedule& schedule);

/// The plan with those lengths doubled so many times; a negative count halves them. It may be `Unplannable`.
std::shared_ptr<const Plan> stretched_plan(Decomposition decomposition, const WorkEstimate& workload, int doublings);

}  // namespace loopcast
