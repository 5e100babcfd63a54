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

}  // namespace

void mark_kept_footprints(LoweredPlan& plan) {
  for (LoweredStage& stage : plan.stages) {
    if (stage.depth == 0 || stage.kind == LoweredStage::Kind::pipeline || plan.grid.ranks() == 1) continue;
    const std::optional<std::set<Linear>> steps = step_conditions(plan, plan.formulas[stage.reach]);
    for (Footprint& footprint : stage.footprints) {
      footprint.is_kept = steps && !plan.variables[footprint.variable].is_written &&
                          step_conditions(plan, plan.formulas[footprint.box]) == steps;
    }
  }
}

}  // namespace loopcast
