#pragma once

// What the parts of the verifier share.

#include "mapper/comm/plan.hpp"

namespace loopcast::verify {

using Conflicts = std::optional<std::vector<Conflict>>;

inline void require(bool condition, const char* what) {
  if (!condition) throw Unplannable(std::string("the check failed: ") + what);
}

/// The set with all of the plan's parameters, in their order.
isl::set aligned(const Plan& plan, const isl::set& set);

/// The points of a set space that a part of a formula allows. `point` gives the box's coordinates on that space.
isl::set allowed_by(const BoxFormula::Part& part, const isl::space& space, const std::vector<isl::aff>& point);

/// Whether a formula's box holds `point` for every member of an aligned set.
bool covers(const BoxFormula& formula, const isl::set& set, const std::vector<isl::aff>& point);

/// Whether neighbouring tiles repeat instances of the statement.
inline bool is_repeated(const Plan& plan, int stage, int statement) {
  return plan.lowered.stages[stage].kind == LoweredStage::Kind::deep_ghosts && plan.stages[stage].repeats(statement);
}

// The three parts of the proof. The order rests on the other two.

void check_tile(const Plan& plan, int stage, const Conflicts& conflicts);
void check_transfers(const Plan& plan, int stage, const Conflicts& conflicts);
void check_order(const Plan& plan, const Conflicts& conflicts);

/// Whether the second stage may be some steps behind the first on each rank, but ahead of it on others. The proof of
/// its order then counts on each virtual processor being at most one rank from the next.
inline bool follows_closely(const LoweredPlan& plan, const LoweredStage& first, const LoweredStage& second) {
  return first.flow == second.flow && first.delay < second.delay &&
         second.delay < first.delay + plan.grid.lag_of(first.flow) && plan.grid.block == 0 && plan.grid.threads == 1;
}

}  // namespace loopcast::verify
