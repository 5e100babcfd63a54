#include "mapper/cost/work.hpp"

#include <algorithm>

#include "mapper/plan/windows.hpp"

namespace loopcast {
namespace {

double count_operations(const Expr& expression) {
  constexpr double call_operations = 10;
  double count = 0;
  for (const Expr& operand : expression.operands) count += count_operations(operand);
  if (expression.op == Expr::Op::call || expression.op == Expr::Op::divide) return count + call_operations;
  return count + (expression.operands.empty() || expression.op == Expr::Op::cast || expression.op == Expr::Op::let ? 0 : 1);
}

/// Whether every element that the statement touches is used again along some long loop, as in a matrix product.
bool reuses_every_operand(const Analysis& analysis, const Profile& profile, int statement) {
  const Profile::Work& work = profile.statements[statement];
  return std::ranges::all_of(accesses_of(analysis.program, statement), [&](AccessId id) {
    for (std::size_t d = 0; d < work.counters.size(); ++d) {
      const auto ignores = [&](const std::optional<Affine>& subscript) { return subscript && subscript->linear[d] == 0; };
      if (work.indexes_data[d] && work.counters[d].size() >= 16 && std::ranges::all_of(analysis.subscripts[id], ignores)) return true;
    }
    return false;
  });
}

}  // namespace

StageWork::StageWork(const Plan& plan, const Stage& stage, const Profile& profile, const Machine& machine) {
  for (const auto& [s, tile] : stage.tile) {
    double operations = 0;
    for (const Assignment& assignment : plan.program().statements[s].body) operations += count_operations(assignment.value);
    const bool in_registers = !plan.fixed_order && reuses_every_operand(*plan.analysis, profile, s);
    const double seconds = std::max(1.0, operations) / (in_registers ? machine.contraction_rate : machine.arithmetic_rate);
    for (const Polytope& part : polytopes_of(tile, plan.parameters)) parts_.push_back({Counter(part), seconds});
    if (stage.overlaps.empty()) continue;
    for (const Polytope& part : polytopes_of(block_of(plan, stage, s, false), plan.parameters)) owned_.emplace_back(part);
  }
}

StageWork::Amount StageWork::of(const Geometry& geometry, const Footprint& footprint) const {
  Amount amount;
  Vector values = footprint.values;
  geometry.for_each_tile(footprint, values, [&] {
    double instances = 0;
    double present = 0;
    for (const Part& part : parts_) {
      const double count = part.counter.count(values);
      instances += count;
      present += count > 0 ? 1 : 0;
      amount.seconds += count * part.seconds;
    }
    amount.instances += instances;
    for (const Counter& counter : owned_) amount.owned_instances += counter.count(values);
    if (instances * present * present <= amount.rating) return;
    amount.rating = instances * present * present;
    amount.largest_tile = values;
  });
  if (owned_.empty()) amount.owned_instances = amount.instances;
  return amount;
}

}  // namespace loopcast
