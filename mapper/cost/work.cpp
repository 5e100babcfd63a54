#include "mapper/cost/work.hpp"

#include <algorithm>

#include "mapper/comm/windows.hpp"

namespace loopcast {

StageWork::StageWork(const Plan& plan, const Stage& stage, const Profile& profile, const Machine& machine) {
  for (const Window& window : stage.windows) {
    const AccessId id = window.accesses[0];
    const auto elements = [&](const Matrix& fixed) {
      return profile.footprint(plan.analysis->subscripts[id], id.statement, fixed);
    };
    sweeps_.push_back(1);
    for (const AccessId each : window.accesses)
      sweeps_.back() = std::max(sweeps_.back(), sweeps_of(plan, stage, each.statement, profile));
    moves_on_.push_back(stage.rows.empty() || elements(linear_parts({stage.rows.back()}, id.statement)) < elements({}));
  }
  for (const auto& [s, tile] : stage.tile) {
    const Pace pace = pace_of(plan, stage, s, profile, machine);
    for (const Polytope& part : polytopes_of(tile, plan.parameters)) parts_.push_back({Counter(part), pace});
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
      (part.pace.is_packed ? amount.packed_seconds : amount.seconds) += count * part.pace.seconds;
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
