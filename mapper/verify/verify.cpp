#include "mapper/verify/verify.hpp"

#include "mapper/verify/proof.hpp"

namespace loopcast {

void check_plan(const Plan& plan, const std::optional<std::vector<Conflict>>& conflicts) {
  verify::require(plan.lowered.grid == plan.grid && plan.lowered.stages.size() == plan.stages.size() &&
                      plan.tiles.size() == plan.stages.size(),
                  "the lowered plan is not that of the schedule");
  for (int stage = 0; stage < std::ssize(plan.stages); ++stage) {
    verify::check_tile(plan, stage, conflicts);
    verify::check_transfers(plan, stage, conflicts);
  }
  verify::check_order(plan, conflicts);
}

}  // namespace loopcast
