#include "mapper/cost/work.hpp"

#include <algorithm>

#include "mapper/comm/lower.hpp"

namespace loopcast {

StageWork::StageWork(const Plan& plan, int index, const WorkEstimate& workload, const Machine& machine) {
  const Stage& stage = plan.stages[index];
  for (const Footprint& footprint : plan.lowered.stages[index].footprints) {
    const AccessId id = footprint.accesses[0];
    const auto elements = [&](const Matrix& fixed) {
      return workload.elements_touched(plan.analysis->subscripts[id], id.statement, fixed);
    };
    sweeps_.push_back(1);
    for (const AccessId each : footprint.accesses)
      sweeps_.back() = std::max(sweeps_.back(), sweeps_of(plan, index, each.statement, workload));
    moves_on_.push_back(stage.rows.empty() || elements(linear_parts({stage.rows.back()}, id.statement)) < elements({}));
  }
  for (const auto& [s, tile] : plan.tiles[index].instances) {
    const Pace pace = pace_of(plan, index, s, workload, machine);
    for (const Polytope& part : polytopes_of(tile, plan.parameters)) parts_.push_back({Counter(part), pace});
    if (stage.deep_ghosts() == nullptr) continue;
    for (const Polytope& part : polytopes_of(block_of(plan, stage, s, false), plan.parameters))
      owned_.emplace_back(part);
  }
}

StageWork::Amount StageWork::of(const Geometry& geometry, const TileSet& tile_set) const {
  Amount amount;
  const auto add = [&](const Vector& values, double density) {
    for (const Part& part : parts_) {
      const double count = density * part.counter.count(values);
      amount.instances += count;
      (part.pace.is_packed ? amount.packed_seconds : amount.seconds) += count * part.pace.seconds;
    }
  };
  double density = 1;
  for (const Span& side : tile_set.processors) {
    density *= static_cast<double>(side.size()) / static_cast<double>(side.hi - side.lo);
    if (side.block > 0) amount.tiles *= static_cast<double>(ceil_div(side.hi - side.lo, side.period));
  }
  // Many cyclic tiles are counted as their share of the box around them.
  constexpr double most_counted_tiles = 4;
  if (amount.tiles == 1 || amount.tiles > most_counted_tiles) {
    add(tile_set.values, density);
  } else {
    Vector values = tile_set.values;
    geometry.for_each_tile(tile_set, values, [&] { add(values, 1); });
  }
  amount.owned_instances = owned_.empty() ? amount.instances : 0;
  for (const Counter& counter : owned_) amount.owned_instances += counter.count(tile_set.values);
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
