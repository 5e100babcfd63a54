#include <algorithm>

#include "mapper/comm/geometry.hpp"
#include "mapper/verify/proof.hpp"
#include "mapper/verify/verify.hpp"

namespace loopcast {
namespace {

using verify::require;

/// Whether the parts of an axis share out its extent.
bool is_partition(const Axis& axis) {
  if (axis.parts == 1 || (axis.block > 0 && axis.cuts.empty())) return true;
  if (axis.block > 0)
    return std::ssize(axis.cuts) == axis.parts + 1 && axis.cuts[0] == 0 &&
           std::ranges::adjacent_find(axis.cuts, std::greater_equal{}) == axis.cuts.end();
  return std::ssize(axis.cuts) == axis.parts + 1 && std::ranges::is_sorted(axis.cuts) &&
         axis.cuts.front() == axis.extent.lo && axis.cuts.back() == std::max(axis.extent.lo, axis.extent.hi);
}

/// Steps are cut for cyclic blocks that start at 0.
void check_fold(const Axis& fold, int parts, std::int64_t block) {
  require(fold.parts == parts && fold.block == block && fold.phase == 0 && fold.extent == all_processors &&
              is_partition(fold),
          "the blocks of a fold do not partition the virtual processors");
}

void check_folds(const Grid& grid, const Placement& placement, std::size_t stage) {
  std::vector<Axis> folds;
  for (int g = 0; g < std::ssize(grid.parts); ++g) {
    const Axis& fold = placement.folds.at(stage).at(g);
    check_fold(fold, grid.parts[g], grid.block * grid.threads_along(g));
    require(fold.rank_stride == placement.folds[0][g].rank_stride && fold.rank_stride > 0,
            "the ranks do not form a grid");
    if (fold.parts > 1) folds.push_back({.parts = fold.parts, .rank_stride = fold.rank_stride});
  }
  std::ranges::sort(folds, {}, &Axis::rank_stride);
  for (int covered = 1; const Axis& fold : folds) {
    require(fold.rank_stride == covered, "the ranks do not form a grid");
    covered *= fold.parts;
  }
  if (grid.threads == 1) return;
  const Axis& fine = placement.thread_folds.at(stage);
  check_fold(fine, grid.workers_along(0), grid.block);
  for (int c = 0; c < grid.parts[0] && grid.block == 0; ++c)
    require(fine.cuts[c * grid.threads] == placement.folds[stage][0].span(c).lo,
            "a thread's block is not a part of its rank's");
}

/// See `verify::follows_closely`.
void check_neighbours(const LoweredPlan& plan, const Placement& placement, std::size_t first, std::size_t second) {
  if (!verify::follows_closely(plan, plan.stages[first], plan.stages[second])) return;
  for (int g = 0; g < plan.grid_dims(); ++g) {
    const Vector& cuts = placement.folds[first][g].cuts;
    require(plan.stages[first].flow[g] == 0 ||
                (cuts == placement.folds[second][g].cuts && std::ranges::adjacent_find(cuts) == cuts.end()),
            "neighbouring virtual processors are not on neighbouring ranks");
  }
}

/// The grid dimension along which an axis deals an array out; -1 if there is none.
int grid_dim_of(const Axis& axis, const Placement& placement) {
  for (int g = 0; !placement.folds.empty() && g < std::ssize(placement.folds[0]); ++g) {
    const Axis& fold = placement.folds[0][g];
    if (fold.parts == axis.parts && fold.rank_stride == std::abs(axis.rank_stride)) return g;
  }
  return -1;
}

void check_homes(const Geometry& geometry, const Distribution& homes, const Box& elements) {
  const int origin = geometry.worker_of(homes.first_rank);
  require(homes.box() == elements && std::ranges::all_of(homes.axes, is_partition) && origin >= 0,
          "an element has no home");
  GridDims taken = 0;
  for (const Axis& axis : homes.axes) {
    // It may run through several dimensions of the grid, as one number runs through its digits.
    int covered = 1;
    while (covered < axis.parts) {
      const std::vector<Axis>& folds = geometry.placement().folds.at(0);
      const auto fold = std::ranges::find_if(folds, [&](const Axis& each) {
        return each.parts > 1 && each.rank_stride == std::abs(axis.rank_stride) * covered;
      });
      const auto g = static_cast<int>(fold - folds.begin());
      require(fold != folds.end() && !has_dim(taken, g) &&
                  geometry.coordinate(origin, g) == (axis.rank_stride > 0 ? 0 : fold->parts - 1),
              "an element has no home");
      taken |= 1U << g;
      covered *= fold->parts;
    }
    require(covered == axis.parts, "an element has no home");
  }
}

/// Whether each element's home along a grid dimension is the rank to which the fold gives its virtual processor.
bool follows_fold(const Geometry& geometry, const Distribution& homes, const Affine& allocation, const Axis& fold,
                  int g) {
  const Vector& sizes = geometry.placement().sizes;
  Box box = homes.box();
  if (fold.parts == 1 || volume(box) == 0) return true;
  const auto lies_on = [&](int coordinate) {
    const Interval processors = range_on(box, allocation, sizes);
    return overlap(Span{processors.lo, processors.hi}, fold.span(coordinate)) == processors.size();
  };
  const auto axis =
      std::ranges::find_if(homes.axes, [&](const Axis& each) { return grid_dim_of(each, geometry.placement()) == g; });
  const auto spans_several = [&](const Axis& each) {
    return each.parts > 1 && grid_dim_of(each, geometry.placement()) < 0;
  };
  if (std::ranges::any_of(homes.axes, spans_several)) return false;
  if (axis == homes.axes.end()) return lies_on(geometry.coordinate(geometry.worker_of(homes.first_rank), g));
  const std::size_t d = axis - homes.axes.begin();
  // So what holds of a cyclic home's first two blocks holds of all.
  if (axis->block != fold.block || (fold.block > 0 && allocation.linear[d] != 1)) return false;
  for (int c = 0; c < axis->parts; ++c) {
    const Span side = axis->span(c);
    box[d] = {side.lo, side.lo};
    for (int run = 0; run < 2; ++run) {
      box[d] = side.run_from(box[d].hi);
      if (box[d].empty()) break;
      if (!lies_on(axis->rank_stride > 0 ? c : axis->parts - 1 - c)) return false;
    }
  }
  return true;
}

}  // namespace

void check_placement(const Plan& plan, const Placement& placement, const std::vector<Box>& variables) {
  const LoweredPlan& lowered = plan.lowered;
  for (std::size_t stage = 0; stage < lowered.stages.size(); ++stage) check_folds(lowered.grid, placement, stage);
  for (std::size_t second = 0; second < lowered.stages.size(); ++second) {
    for (std::size_t first = 0; first < second; ++first) check_neighbours(lowered, placement, first, second);
  }
  // The order was proved for rounds in which each worker has one block.
  const auto is_pipeline = [](const LoweredStage& stage) { return stage.kind == LoweredStage::Kind::pipeline; };
  const bool counts_on_rounds =
      lowered.round_length > 0 || lowered.grid.threads > 1 || std::ranges::any_of(lowered.stages, is_pipeline);
  for (const std::vector<Axis>& folds : placement.folds) {
    for (const Axis& fold : folds)
      require(!counts_on_rounds || fold.block == 0 || fold.cuts.empty(), "a round of blocks is uneven");
  }
  const Geometry geometry(lowered, placement);
  for (std::size_t v = 0; v < variables.size(); ++v) check_homes(geometry, placement.homes.at(v), variables[v]);
  for (std::size_t stage = 0; stage < lowered.stages.size(); ++stage) {
    for (const Footprint& footprint : lowered.stages[stage].footprints) {
      const int v = footprint.variable;
      if (!footprint.is_repeated && !lowered.variables[v].is_in_rounds) continue;
      for (int g = 0; g < lowered.grid_dims(); ++g) {
        require(follows_fold(geometry, placement.homes[v], plan.mapping.allocation[g].arrays[v],
                             placement.folds[stage][g], g),
                "an element is not at home where it is computed");
      }
    }
  }
}

}  // namespace loopcast
