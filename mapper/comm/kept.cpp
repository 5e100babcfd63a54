#include "mapper/comm/kept.hpp"

#include <set>

namespace loopcast {
namespace {

bool follows_steps(const LoweredPlan& plan, const Linear& form) {
  return std::ranges::any_of(form.terms, [&](const auto& term) {
    return term.first >= plan.step_position(0) && term.first < plan.lo_position(0);
  });
}

/// The conditions by which a formula tells steps with work from those without. Absent if it depends on them otherwise.
std::optional<std::set<Linear>> step_conditions(const LoweredPlan& plan, const BoxFormula& formula) {
  const auto moves = [&](const Linear& form) { return follows_steps(plan, form); };
  const auto is_of_block = [&](const auto& term) { return term.first >= plan.lo_position(0); };
  std::optional<std::set<Linear>> common;
  for (const BoxFormula::Part& part : formula.parts) {
    for (const Bounds& side : part.sides) {
      if (std::ranges::any_of(side.lower, moves) || std::ranges::any_of(side.upper, moves)) return std::nullopt;
    }
    std::set<Linear> own;
    for (const Linear& condition : part.conditions) {
      if (!moves(condition)) continue;
      if (std::ranges::any_of(condition.terms, is_of_block)) return std::nullopt;
      own.insert(condition);
    }
    if (common && *common != own) return std::nullopt;
    common = std::move(own);
  }
  return common;
}

/// A formula cannot tell that a block has no instance in some steps, as one of a single cell has none of one colour.
bool is_always_used(const Plan& plan, int stage, const Footprint& footprint, const std::set<Linear>& conditions) {
  isl::space space = plan.program().context.space();
  for (const std::string& name : plan.parameters) space = space.add_param(name);
  isl::set users = isl::set::empty(space);
  for (const AccessId id : footprint.accesses) users = users.unite(plan.tiles[stage].served(footprint, id).params());
  space = space.add_unnamed_tuple(0);
  isl::set steps = plan.program().context;
  for (const Linear& condition : conditions) {
    Affine function{{}, Vector(plan.parameters.size()), condition.constant};
    for (const auto& [position, coefficient] : condition.terms) function.sizes[position] = coefficient;
    steps = steps.intersect(to_isl(function, space).ge_set(space.zero_aff_on_domain()).params());
  }
  isl::set some = users;
  for (int c = 0; c < plan.stages[stage].depth(); ++c) some = some.project_out_param(step_name(c));
  return some.intersect(steps).is_subset(users);
}

}  // namespace

void mark_kept_footprints(Plan& plan) {
  LoweredPlan& lowered = plan.lowered;
  for (int index = 0; index < std::ssize(lowered.stages); ++index) {
    LoweredStage& stage = lowered.stages[index];
    if (stage.depth == 0 || stage.kind == LoweredStage::Kind::pipeline || lowered.grid.ranks() == 1) continue;
    const std::optional<std::set<Linear>> steps = step_conditions(lowered, lowered.formulas[stage.reach]);
    for (Footprint& footprint : stage.footprints) {
      footprint.is_kept = steps && !lowered.variables[footprint.variable].is_written &&
                          step_conditions(lowered, lowered.formulas[footprint.box]) == steps &&
                          is_always_used(plan, index, footprint, *steps);
    }
  }
}

}  // namespace loopcast
