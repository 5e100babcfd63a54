#include "mapper/cost/cells.hpp"

#include <algorithm>
#include <numeric>
#include <set>

namespace loopcast {
namespace {

constexpr int most_single_ranks = 64;

/// The coordinates along one dimension whose ranks may be unlike their neighbours.
std::set<int> odd_coordinates(const Plan& plan, const Geometry& geometry, const WorkEstimate& workload, int g) {
  const Placement& placement = geometry.placement();
  std::set<int> odd{0, plan.grid.parts[g] - 1};
  const auto has_heaviest = [&](const Stage& stage) { return stage.instances.contains(workload.heaviest); };
  const Axis& fold = placement.folds[std::ranges::find_if(plan.stages, has_heaviest) - plan.stages.begin()][g];
  const Interval processors =
      workload.range(workload.heaviest, plan.mapping.allocation[g].statements[workload.heaviest]);
  odd.insert({fold.coordinate_of(processors.lo), fold.coordinate_of(processors.hi - 1)});
  for (const Distribution& homes : placement.homes)
    odd.insert(geometry.coordinate(geometry.worker_of(homes.first_rank), g));
  return odd;
}

}  // namespace

Cells::Cells(const Plan& plan, const Geometry& geometry, const WorkEstimate& workload) : geometry_(geometry) {
  for (int g = 0; g < plan.grid_dims(); ++g) {
    const int parts = plan.grid.parts[g];
    const int even = geometry.workers() <= most_single_ranks ? parts
                     : plan.grid_dims() == 1                 ? 8
                     : plan.grid_dims() == 2                 ? 3
                                                             : 1;
    std::set<int> cuts;
    for (std::int64_t k = 0; k <= even; ++k) cuts.insert(static_cast<int>(k * parts / even));
    for (const int coordinate : odd_coordinates(plan, geometry, workload, g)) cuts.insert({coordinate, coordinate + 1});
    const std::vector<int>& sorted = cuts_.emplace_back(cuts.begin(), cuts.end());
    for (const Cell& outer : std::exchange(cells_, {})) {
      for (std::size_t k = 0; k + 1 < sorted.size(); ++k) {
        Cell& cell = cells_.emplace_back(outer);
        cell.box[g] = {sorted[k], sorted[k + 1]};
        cell.representative = (outer.representative * parts) + std::midpoint(sorted[k], sorted[k + 1]);
        cell.workers *= sorted[k + 1] - sorted[k];
      }
    }
  }
}

int Cells::of_worker(int worker) const {
  if (are_single_ranks()) return worker;
  std::ptrdiff_t cell = 0;
  for (int g = 0; g < std::ssize(cuts_); ++g) {
    const auto next = std::ranges::upper_bound(cuts_[g], geometry_.coordinate(worker, g));
    cell = (cell * (std::ssize(cuts_[g]) - 1)) + (next - cuts_[g].begin() - 1);
  }
  return static_cast<int>(cell);
}

}  // namespace loopcast
