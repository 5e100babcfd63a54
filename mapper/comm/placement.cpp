#include "mapper/comm/placement.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <span>
#include <utility>

#include "mapper/allocation/allocation.hpp"
#include "mapper/dependences/components.hpp"

namespace loopcast {
namespace {

Interval hull(const Interval& first, const Interval& second) {
  if (first.empty() || second.empty()) return first.empty() ? second : first;
  return {std::min(first.lo, second.lo), std::max(first.hi, second.hi)};
}

/// Maps a range of virtual processors onto itself, so that equal lengths of the image have equal work.
class Scale {
 public:
  Scale() = default;
  Scale(const Plan& plan, const Vector& sizes, const Interval& range)
      : counters_(plan.work_before), values_(sizes), range_(range) {
    values_.push_back(0);
    all_ = work_before(range.hi);
  }

  [[nodiscard]] std::int64_t image_of(std::int64_t processor) const {
    if (all_ <= 0) return processor;
    return range_.lo + std::llround(work_before(processor) / all_ * static_cast<double>(range_.size()));
  }

  /// The first virtual processor of `within` whose image is at least this.
  [[nodiscard]] std::int64_t processor_at(std::int64_t image, Interval within) const {
    if (all_ <= 0) return image;
    while (!within.empty()) {
      const std::int64_t middle = std::midpoint(within.lo, within.hi);
      within = image_of(middle) < image ? Interval{middle + 1, within.hi} : Interval{within.lo, middle};
    }
    return within.lo;
  }

 private:
  [[nodiscard]] double work_before(std::int64_t processor) const {
    values_.back() = processor;
    double work = 0;
    for (const Counter& counter : counters_) work += counter.count(values_);
    return work;
  }

  std::span<const Counter> counters_;
  mutable Vector values_;
  Interval range_;
  double all_ = 0;
};

/// One block for each share.
Axis cut_by_shares(const Interval& processors, const Vector& shares, const Scale& scale) {
  const Interval range{scale.image_of(processors.lo), scale.image_of(processors.hi)};
  const auto parts = static_cast<int>(shares.size());
  Axis fold{.extent = all_processors, .parts = parts, .cuts = {all_processors.lo}};
  // Long blocks start on whole cache lines.
  const std::int64_t grain = processors.size() / parts >= 1024 ? 16 : 1;
  const std::int64_t all = std::reduce(shares.begin(), shares.end());
  std::int64_t before = 0;
  for (int c = 1; c < parts; ++c) {
    before += shares[c - 1];
    const std::int64_t cut = range.lo + (range.size() / all * before) + ceil_div(range.size() % all * before, all);
    fold.cuts.push_back(floor_div(scale.processor_at(cut, processors) + (grain / 2), grain) * grain);
  }
  fold.cuts.push_back(all_processors.hi);
  return fold;
}

/// Whether the ranks may take unequal numbers of a plan's cyclic blocks. Rounds and threads count on one each.
bool allows_uneven_rounds(const Plan& plan) {
  return plan.grid.block > 0 && plan.grid.threads == 1 && plan.in_rounds.empty() &&
         std::ranges::none_of(plan.stages, &Stage::pipeline);
}

/// The cuts of a round of cyclic blocks that come closest to these shares. None if one block each is as good. A long
/// round would even a triangle out less, so it must gain more.
Vector round_for(const Vector& shares, std::int64_t blocks) {
  constexpr std::int64_t least_rounds = 3;
  constexpr int most_blocks_each = 5;
  const auto longest = static_cast<double>(std::ranges::max(shares));
  const auto time_of = [&](const Vector& cuts) {
    double time = 0;
    for (std::size_t c = 0; c < shares.size(); ++c)
      time = std::max(time, static_cast<double>(cuts[c + 1] - cuts[c]) / static_cast<double>(shares[c]));
    const auto round = static_cast<double>(cuts.back());
    return time / round * (1 + (round / static_cast<double>(2 * blocks)));
  };
  Vector best;
  for (int most = 1; most <= most_blocks_each; ++most) {
    Vector cuts{0};
    for (const std::int64_t share : shares)
      cuts.push_back(cuts.back() +
                     std::max<std::int64_t>(1, std::llround(most * static_cast<double>(share) / longest)));
    if (best.empty() || (least_rounds * cuts.back() <= blocks && time_of(cuts) < time_of(best))) best = std::move(cuts);
  }
  return best.back() == std::ssize(shares) ? Vector{} : best;
}

/// The part of a range that a coordinate of a fold in blocks has.
Interval part_of(const Interval& range, const Axis& fold, int coordinate) {
  const Span side = fold.span(coordinate);
  const std::int64_t lo = std::clamp(range.lo, side.lo, side.hi);
  return {lo, std::clamp(range.hi, lo, side.hi)};
}

/// A fold of ranks as one of their threads.
Axis refined(const Axis& fold, const Interval& range, int threads, const Scale& scale) {
  Axis fine{.extent = fold.extent, .parts = fold.parts * threads, .block = fold.block / threads, .phase = fold.phase};
  if (fold.block > 0) return fine;
  for (int c = 0; c < fold.parts; ++c) {
    const Interval own = part_of(range, fold, c);
    const Axis inner = cut_by_shares(own, Vector(threads, even_share), scale);
    fine.cuts.push_back(fold.span(c).lo);
    for (int t = 1; t < threads; ++t) fine.cuts.push_back(std::clamp(inner.cuts[t], own.lo, own.hi));
  }
  fine.cuts.push_back(all_processors.hi);
  return fine;
}

/// The folds of one grid dimension. Statements come first among its members, then variables.
class Folds {
 public:
  Folds(const Plan& plan, const WorkEstimate& workload, int g, const Vector& shares)
      : statements_(static_cast<int>(workload.statements.size())),
        classes_(statements_ + static_cast<int>(workload.variables.size())) {
    const Row& row = plan.mapping.allocation[g];
    join_aligned(plan, row);
    // A class is cut by the range of its heavy statements; failing those, of all its members.
    std::map<int, Interval> heavy;
    std::map<int, Interval> all;
    for (int s = 0; s < statements_; ++s) {
      const Interval range = workload.range(s, row.statements[s]);
      Interval& known =
          (workload.statements[s].is_heavy(plan.grid.parts[g]) && range.size() > 1 ? heavy : all)[classes_.find(s)];
      known = hull(known, range);
    }
    for (int v = 0; v < std::ssize(workload.variables); ++v) {
      Interval& known = all[classes_.find(statements_ + v)];
      known = hull(known, range_on(workload.variables[v], row.arrays[v], workload.sizes));
    }
    heavy.merge(all);
    int stride = 1;
    for (int later = g + 1; later < plan.grid_dims(); ++later) stride *= plan.grid.parts[later];
    Axis cyclic{
        .extent = all_processors, .parts = plan.grid.parts[g], .block = plan.grid.block * plan.grid.threads_along(g)};
    if (allows_uneven_rounds(plan) && cyclic.parts > 1)
      cyclic.cuts = round_for(
          shares, std::max<std::int64_t>(1, heavy.at(classes_.find(workload.heaviest)).size() / cyclic.block));
    for (const auto& [root, range] : heavy) {
      scales_[root] = root == classes_.find(workload.heaviest) ? Scale(plan, workload.sizes, range) : Scale();
      folds_[root] = cyclic.block > 0 ? cyclic : cut_by_shares(range, shares, scales_[root]);
    }
    set_stride(stride);
    ranges_ = std::move(heavy);
  }

  Axis& of_statement(int statement) { return folds_.at(classes_.find(statement)); }
  const Interval& range_of(int statement) { return ranges_.at(classes_.find(statement)); }
  const Scale& scale_of(int statement) { return scales_.at(classes_.find(statement)); }
  Axis& of_variable(int variable) { return of_statement(statements_ + variable); }
  void set_stride(int stride) {
    for (auto& entry : folds_) entry.second.rank_stride = stride;
  }

 private:
  void join_aligned(const Plan& plan, const Row& row) {
    const Program& program = plan.program();
    const bool is_papers = !plan.mapping.schedule.empty();
    for (const Stage& stage : plan.stages) {
      for (const auto& entry : stage.instances) {
        const int s = entry.first;
        classes_.join(s, stage.instances.begin()->first);
        for (const AccessId id : accesses_of(program, s)) {
          const Access& access = access_of(program, id);
          const std::optional<Affine> distance = misalignment(*plan.analysis, row, id);
          const bool is_aligned =
              distance && is_zero(distance->linear) && (access.is_write || !is_zero(row.statements[s].linear));
          if (is_papers || is_aligned) classes_.join(s, statements_ + access.variable);
        }
      }
    }
  }

  int statements_;
  Partition classes_;
  std::map<int, Axis> folds_;
  std::map<int, Interval> ranges_;  ///< that the folds cut
  std::map<int, Scale> scales_;
};

/// The dimension that carries an array's allocation, or -1. Homes are boxes, so where the function mixes
/// dimensions, the longest one that is still whole stands for it.
int leading_dimension(const Affine& function, const Distribution& distribution) {
  int leading = -1;
  for (int d = 0; d < std::ssize(function.linear); ++d) {
    const Axis& axis = distribution.axes[d];
    if (function.linear[d] == 0 || axis.parts > 1) continue;
    if (leading < 0 || axis.extent.size() > distribution.axes[leading].extent.size()) leading = d;
  }
  return leading;
}

/// Deals out an array along one grid dimension: element e is where the fold puts function(e).
void distribute(Distribution& distribution, const Axis& fold, Affine function, const Vector& sizes) {
  const int d = leading_dimension(function, distribution);
  const std::int64_t factor = d < 0 ? 0 : std::exchange(function.linear[d], 0);
  const Interval rest = range_on(distribution.box(), function, sizes);
  const std::int64_t offset = rest.lo + ((rest.size() - 1) / 2);
  if (d < 0 || fold.parts == 1) {
    distribution.first_rank += fold.coordinate_of(offset) * fold.rank_stride;
    return;
  }
  Axis& axis = distribution.axes[d];
  axis = {axis.extent, fold.parts, fold.rank_stride, {}, fold.block};
  if (fold.block > 0) {
    const std::int64_t period = fold.span(0).period;
    axis.cuts = fold.cuts;
    axis.phase = fold.phase - offset - (floor_div(fold.phase - offset, period) * period);
    return;
  }
  for (const std::int64_t cut : fold.cuts) {
    const std::int64_t index = factor > 0 ? ceil_div(cut - offset, factor) : floor_div(offset - cut, -factor) + 1;
    axis.cuts.push_back(std::clamp(index, axis.extent.lo, std::max(axis.extent.lo, axis.extent.hi)));
  }
  if (factor > 0) return;
  std::ranges::reverse(axis.cuts);
  distribution.first_rank += (fold.parts - 1) * fold.rank_stride;
  axis.rank_stride = -axis.rank_stride;
}

/// An operand that a line of the grid shares would lie on one rank of the line. This cuts each block of the dimension
/// before that line's into one for each of its ranks, if there is such a dimension.
bool spread_along_line(Distribution& distribution, const Axis& line) {
  const auto axis = std::ranges::find_if(distribution.axes, [&](const Axis& each) {
    return each.parts > 1 && each.block == 0 && each.rank_stride == line.parts * line.rank_stride;
  });
  if (axis == distribution.axes.end()) return false;
  Vector cuts{axis->cuts[0]};
  for (int c = 0; c < axis->parts; ++c) {
    for (int k = 1; k <= line.parts; ++k)
      cuts.push_back(axis->cuts[c] + ((axis->cuts[c + 1] - axis->cuts[c]) * k / line.parts));
  }
  *axis = {axis->extent, axis->parts * line.parts, line.rank_stride, std::move(cuts)};
  return true;
}

/// A margin must not rival the block.
std::int64_t deepest_margin(const Axis& axis) {
  return std::max<std::int64_t>(8, axis.extent.size() / axis.parts / 4);
}

/// A reference whose distance from its home changes only with time reads a ghost margin.
void widen_margins(const Plan& plan, const WorkEstimate& workload, const Stage& stage, AccessId id,
                   Placement& placement) {
  const int variable = access_of(plan.program(), id).variable;
  for (int g = 0; g < plan.grid_dims(); ++g) {
    const Row& row = plan.mapping.allocation[g];
    const std::optional<Affine> distance = misalignment(*plan.analysis, row, id);
    if (!distance || !workload.statements[id.statement].follows_only_time(*distance)) continue;
    const Interval range = workload.range(id.statement, *distance);
    const std::int64_t depth = std::max(std::abs(range.lo), std::abs(range.hi - 1)) + stage.ghost_depth(g);
    for (std::size_t d = 0; d < row.arrays[variable].linear.size(); ++d) {
      const Axis& axis = placement.homes[variable].axes[d];
      if (row.arrays[variable].linear[d] == 0 || axis.parts == 1 || axis.block > 0) continue;
      std::int64_t& margin = placement.margins[variable][d];
      if (depth <= deepest_margin(axis)) margin = std::max(margin, depth);
    }
  }
}

/// How far the blocks of a statement reach beyond the homes of the same coordinates, along one dimension of an array.
std::int64_t overhang(const WorkEstimate& workload, int statement, const Affine& operation, const Affine& subscript,
                      const Axis& fold, const Axis& axis) {
  constexpr int most_samples = 16;
  const auto loop =
      static_cast<std::size_t>(std::ranges::find_if(operation.linear, std::identity{}) - operation.linear.begin());
  if (loop == operation.linear.size() || operation.linear[loop] < 0 || subscript.linear[loop] == 0 ||
      std::ranges::count(operation.linear, 0) + 1 != std::ssize(operation.linear))
    return 0;
  std::int64_t most = 0;
  const int step = (fold.parts / most_samples) + 1;
  for (int c = (fold.parts - 1) % step; c < fold.parts; c += step) {
    Box counters = workload.statements[statement].counters;
    const auto first_at = [&](std::int64_t cut) {
      return ceil_div(cut - operation.offset(workload.sizes), operation.linear[loop]);
    };
    counters[loop] = {std::max(counters[loop].lo, first_at(fold.cuts[c])),
                      std::min(counters[loop].hi, first_at(fold.cuts[c + 1]))};
    if (volume(counters) == 0) continue;
    const Interval reached = range_on(counters, subscript, workload.sizes);
    most = std::max({most, axis.cuts[c] - std::max(reached.lo, axis.extent.lo),
                     std::min(reached.hi, axis.extent.hi) - axis.cuts[c + 1]});
  }
  return most;
}

/// The same for an array that is cut at other places than the statement, or at another scale.
void widen_margins_to_fit(const Plan& plan, const WorkEstimate& workload, AccessId id, const std::vector<Axis>& folds,
                          Placement& placement) {
  const int variable = access_of(plan.program(), id).variable;
  for (std::size_t d = 0; const Axis& axis : placement.homes[variable].axes) {
    const std::optional<Affine>& subscript = plan.analysis->subscripts[id][d];
    std::int64_t& margin = placement.margins[variable][d++];
    for (int g = 0; g < plan.grid_dims() && subscript && axis.parts > 1 && axis.block == 0; ++g) {
      if (folds[g].parts != axis.parts || folds[g].rank_stride != axis.rank_stride || folds[g].block > 0) continue;
      const std::int64_t depth = overhang(workload, id.statement, plan.mapping.allocation[g].statements[id.statement],
                                          *subscript, folds[g], axis);
      if (depth <= deepest_margin(axis)) margin = std::max(margin, depth);
    }
  }
}

Vector shares_of(const Interval& range, const Axis& fold, const Scale& scale) {
  const double even = std::max(1.0, static_cast<double>(range.size())) / fold.parts;
  Vector shares;
  for (int c = 0; c < fold.parts; ++c) {
    if (fold.block > 0) {
      shares.push_back(fold.cuts.empty()
                           ? even_share
                           : even_share * fold.parts * (fold.cuts[c + 1] - fold.cuts[c]) / fold.cuts.back());
      continue;
    }
    const Interval part = part_of(range, fold, c);
    const double share = even_share * static_cast<double>(scale.image_of(part.hi) - scale.image_of(part.lo)) / even;
    shares.push_back(std::max<std::int64_t>(1, std::llround(share)));
  }
  return shares;
}

Placement place_with(const Plan& plan, const WorkEstimate& workload, std::vector<Folds>& folds, int first_rank,
                     const CurrentHomes& staying = {}) {
  Placement placement{workload.sizes, first_rank};
  for (int v = 0; v < std::ssize(workload.variables); ++v) {
    Distribution distribution = Distribution::on_rank(workload.variables[v], first_rank);
    for (int g = 0; g < plan.grid_dims(); ++g) {
      const Affine& function = plan.mapping.allocation[g].arrays[v];
      const bool is_shared = plan.is_layered && is_zero(function.linear) && !plan.lowered.variables[v].is_written;
      if (!is_shared || !spread_along_line(distribution, folds[g].of_variable(v)))
        distribute(distribution, folds[g].of_variable(v), function, workload.sizes);
    }
    placement.homes.push_back(staying.empty() || staying[v] == nullptr ? distribution : *staying[v]);
    placement.margins.emplace_back(workload.variables[v].size());
  }
  for (const Stage& stage : plan.stages) {
    std::vector<Axis>& axes = placement.folds.emplace_back();
    for (Folds& dimension : folds) axes.push_back(dimension.of_statement(stage.instances.begin()->first));
    for (const auto& entry : stage.instances) {
      for (const AccessId id : accesses_of(plan.program(), entry.first)) {
        widen_margins(plan, workload, stage, id, placement);
        widen_margins_to_fit(plan, workload, id, axes, placement);
      }
    }
    if (plan.grid.threads > 1) {
      const int first = stage.instances.begin()->first;
      placement.thread_folds.push_back(
          refined(axes[0], folds[0].range_of(first), plan.grid.threads, folds[0].scale_of(first)));
    }
  }
  for (int g = 0; g < plan.grid_dims() && (plan.grid.block == 0 || allows_uneven_rounds(plan)); ++g)
    placement.shares.push_back(shares_of(folds[g].range_of(workload.heaviest), folds[g].of_statement(workload.heaviest),
                                         folds[g].scale_of(workload.heaviest)));
  return placement;
}

std::vector<Folds> folds_by(const Plan& plan, const WorkEstimate& workload, const BlockShares& shares) {
  const bool fits = std::ranges::equal(shares, plan.grid.parts,
                                       [](const Vector& own, int parts) { return std::ssize(own) == parts; });
  // Shares that were read off even blocks are a little off, and must give the same blocks again.
  const auto is_even = [](std::int64_t share) { return std::abs(share - even_share) <= even_share / 50; };
  std::vector<Folds> folds;
  for (int g = 0; g < plan.grid_dims(); ++g) {
    const bool is_uneven = fits && !std::ranges::all_of(shares[g], is_even);
    folds.emplace_back(plan, workload, g, is_uneven ? shares[g] : Vector(plan.grid.parts[g], even_share));
  }
  return folds;
}

/// By grid dimension, the axis of a distribution that an array's allocation can follow. Nothing if it cannot follow
/// all.
std::optional<std::vector<Axis>> folds_for(const Plan& plan, const WorkEstimate& workload, int variable,
                                           const Distribution& current, std::vector<Folds>& folds) {
  if (std::ranges::count_if(current.axes, [](const Axis& axis) { return axis.parts > 1; }) != plan.grid_dims())
    return std::nullopt;
  std::vector<Axis> found;
  Vector taken(current.axes.size());
  for (int g = 0; g < plan.grid_dims(); ++g) {
    const Affine& function = plan.mapping.allocation[g].arrays[variable];
    const auto d = static_cast<std::size_t>(std::ranges::find(function.linear, 1) - function.linear.begin());
    if (d == taken.size() || function.linear != unit_vector(taken.size(), d) || taken[d]++ > 0) return std::nullopt;
    const Axis& axis = current.axes[d];
    Axis& fold = found.emplace_back(folds[g].of_variable(variable));
    if (axis.parts == 1 || axis.parts != fold.parts || axis.block != fold.block || axis.rank_stride < 0)
      return std::nullopt;
    const std::int64_t offset = function.offset(workload.sizes);
    // Steps are aligned with whole blocks, and a pipeline's rounds with whole periods.
    if (axis.block > 0 && (axis.phase + offset) % axis.span(0).period != 0) return std::nullopt;
    if (axis.block > 0 && !axis.cuts.empty() && !allows_uneven_rounds(plan)) return std::nullopt;
    if (axis.block > 0) fold.cuts = axis.cuts;
    for (int c = 1; c < axis.parts && axis.block == 0; ++c) fold.cuts[c] = axis.cuts[c] + offset;
    fold.rank_stride = axis.rank_stride;
  }
  return found;
}

/// Whether a variable can have homes that its allocation does not name. They must be blocks on lines of the grid.
bool can_stay(const Plan& plan, int variable, const Distribution& current, const std::vector<Axis>& grid,
              int first_rank) {
  for (const LoweredStage& stage : plan.lowered.stages) {
    const auto is_kept_by_its_home = [&](const Footprint& each) {
      return each.variable == variable && each.is_repeated;
    };
    if (std::ranges::any_of(stage.footprints, is_kept_by_its_home)) return false;
  }
  const int origin = current.first_rank - first_rank;
  int ranks = 1;
  for (const Axis& fold : grid) ranks *= fold.parts;
  return plan.grid.block == 0 && origin >= 0 && origin < ranks &&
         std::ranges::all_of(
             current.axes,
             [&](const Axis& axis) {
               return axis.parts == 1 || (axis.block == 0 && std::ranges::any_of(grid, [&](const Axis& fold) {
                                            return fold.parts == axis.parts && fold.rank_stride == axis.rank_stride &&
                                                   origin / fold.rank_stride % fold.parts == 0;
                                          }));
             });
}

}  // namespace

HostBlocks host_blocks_of(const Placement& placement) {
  std::vector<HostBlocks::Side> sides;
  for (std::size_t g = 0; !placement.folds.empty() && g < placement.folds[0].size(); ++g) {
    const Axis& fold = placement.folds[0][g];
    sides.push_back(
        {fold.parts, fold.rank_stride, placement.host_shape.empty() ? fold.parts : placement.host_shape[g]});
  }
  return HostBlocks(std::move(sides));
}

Placement on_hosts(Placement placement, int ranks_per_host, bool keep_order) {
  const HostBlocks whole = host_blocks_of(placement);
  if (ranks_per_host > 0 && whole.ranks() > ranks_per_host)
    placement.host_shape = host_shape_for(whole.sides(), ranks_per_host, keep_order || placement.first_rank != 0);
  return placement;
}

Placement place(const Plan& plan, const WorkEstimate& workload, const BlockShares& shares) {
  std::vector<Folds> folds = folds_by(plan, workload, shares);
  return place_with(plan, workload, folds, 0);
}

std::optional<Placement> place_around(const Plan& plan, const WorkEstimate& workload, int variable,
                                      const CurrentHomes& current, const std::vector<bool>& may_stay) {
  std::vector<Folds> folds = folds_by(plan, workload, {});
  const std::optional<std::vector<Axis>> grid = folds_for(plan, workload, variable, *current[variable], folds);
  if (!grid) return std::nullopt;
  for (int g = 0; g < plan.grid_dims(); ++g) folds[g].set_stride((*grid)[g].rank_stride);
  // Arrays that are not aligned with this one have folds of their own, which can follow them. This one comes last.
  const int first_rank = current[variable]->first_rank;
  CurrentHomes staying(current.size());
  for (int v = 0; v < std::ssize(current); ++v) {
    if (current[v] == nullptr || !can_stay(plan, v, *current[v], *grid, first_rank)) continue;
    if (may_stay[v]) staying[v] = current[v];
    const std::optional<std::vector<Axis>> own = folds_for(plan, workload, v, *current[v], folds);
    if (!own || !std::ranges::equal(*own, *grid, {}, &Axis::rank_stride, &Axis::rank_stride)) continue;
    for (int g = 0; g < plan.grid_dims(); ++g) folds[g].of_variable(v) = (*own)[g];
  }
  for (int g = 0; g < plan.grid_dims(); ++g) folds[g].of_variable(variable) = (*grid)[g];
  return place_with(plan, workload, folds, first_rank, staying);
}

}  // namespace loopcast
