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
  return count +
         (expression.operands.empty() || expression.op == Expr::Op::cast || expression.op == Expr::Op::let ? 0 : 1);
}

/// Whether every element that the statement touches is used again along some long loop, as in a matrix product.
bool reuses_every_operand(const Analysis& analysis, const Profile& profile, int statement) {
  const Profile::Work& work = profile.statements[statement];
  return std::ranges::all_of(accesses_of(analysis.program, statement), [&](AccessId id) {
    for (std::size_t d = 0; d < work.counters.size(); ++d) {
      const auto ignores = [&](const std::optional<Affine>& subscript) {
        return subscript && subscript->linear[d] == 0;
      };
      if (work.indexes_data[d] && work.counters[d].size() >= 16 &&
          std::ranges::all_of(analysis.subscripts[id], ignores))
        return true;
    }
    return false;
  });
}

}  // namespace

StageWork::StageWork(const Plan& plan, const Stage& stage, const Profile& profile, const Machine& machine) {
  for (const Window& window : stage.windows) {
    const AccessId id = window.accesses[0];
    const auto elements = [&](const Matrix& fixed) {
      return profile.footprint(plan.analysis->subscripts[id], id.statement, fixed);
    };
    moves_on_.push_back(stage.rows.empty() || elements(linear_parts({stage.rows.back()}, id.statement)) < elements({}));
  }
  for (const auto& [s, tile] : stage.tile) {
    double operations = 0;
    for (const Assignment& assignment : plan.program().statements[s].body)
      operations += count_operations(assignment.value);
    const bool in_registers =
        !plan.fixed_order && !stage.untileable.contains(s) && reuses_every_operand(*plan.analysis, profile, s);
    const double seconds =
        std::max(1.0, operations) / (in_registers ? machine.contraction_rate : machine.arithmetic_rate);
    for (const Polytope& part : polytopes_of(tile, plan.parameters)) parts_.push_back({Counter(part), seconds});
    if (stage.overlaps.empty()) continue;
    for (const Polytope& part : polytopes_of(block_of(plan, stage, s, false), plan.parameters))
      owned_.emplace_back(part);
  }
}

StageWork::Amount StageWork::of(const Geometry& geometry, const Footprint& footprint) const {
  Amount amount;
  const auto add = [&](const Vector& values, double density) {
    for (const Part& part : parts_) {
      const double count = density * part.counter.count(values);
      amount.instances += count;
      amount.seconds += count * part.seconds;
    }
  };
  double density = 1;
  for (const Span& side : footprint.processors) {
    density *= static_cast<double>(side.size()) / static_cast<double>(side.hi - side.lo);
    if (side.block > 0) amount.tiles *= static_cast<double>(ceil_div(side.hi - side.lo, side.period));
  }
  // Many cyclic tiles are counted as their share of the box around them.
  constexpr double most_counted_tiles = 4;
  if (amount.tiles == 1 || amount.tiles > most_counted_tiles) {
    add(footprint.values, density);
  } else {
    Vector values = footprint.values;
    geometry.for_each_tile(footprint, values, [&] { add(values, 1); });
  }
  amount.owned_instances = owned_.empty() ? amount.instances : 0;
  for (const Counter& counter : owned_) amount.owned_instances += counter.count(footprint.values);
  return amount;
}

double StageWork::rating(const Vector& values) const {
  double instances = 0;
  double present = 0;
  for (const Part& part : parts_) {
    const double count = part.counter.count(values);
    instances += count;
    present += count > 0 ? 1 : 0;
  }
  return instances * present * present;
}

}  // namespace loopcast
