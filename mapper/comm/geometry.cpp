#include "mapper/comm/geometry.hpp"

#include <algorithm>
#include <array>
#include <utility>

namespace loopcast {
namespace {

/// The members of a span within a range, with lo and hi drawn in to the first and the last.
Span narrowed(Span span, const Interval& range) {
  span.lo = std::max(span.lo, range.lo);
  span.hi = std::min(span.hi, range.hi);
  if (span.block == 0 || span.hi <= span.lo) return span;
  span.phase -= floor_div(span.phase, span.period) * span.period;
  span.lo = span.run_from(span.lo).lo;
  span.hi =
      std::min(span.hi, span.phase + (floor_div(span.hi - 1 - span.phase, span.period) * span.period) + span.block);
  return span;
}

}  // namespace

Geometry::Geometry(const Plan& plan, const Placement& placement) : Geometry(plan.lowered, placement, nullptr) {
  formulas_ = plan.formulas.data();
}

Geometry::Geometry(const LoweredPlan& lowered, const Placement& placement, const CompiledFormula* code)
    : plan_(lowered), placement_(placement), code_(code), ranks_{placement.first_rank}, coordinates_(1) {
  for (int g = 0; g < plan_.grid_dims(); ++g) {
    const std::vector<int> ranks = std::exchange(ranks_, {});
    const std::vector<std::vector<int>> coordinates = std::exchange(coordinates_, {});
    for (std::size_t k = 0; k < ranks.size(); ++k) {
      for (int c = 0; c < plan_.grid.parts[g]; ++c) {
        ranks_.push_back(ranks[k] + (c * placement.folds[0][g].rank_stride));
        coordinates_.emplace_back(coordinates[k]).push_back(c);
      }
    }
  }
  workers_.assign(std::ranges::max(ranks_) + 1, -1);
  for (int worker = 0; worker < std::ssize(ranks_); ++worker) workers_[ranks_[worker]] = worker;
}

int Geometry::first_of_subcomm(int worker, unsigned dims) const {
  int first = 0;
  for (int g = 0; g < plan_.grid_dims(); ++g)
    first = (first * plan_.grid.parts[g]) + ((dims >> g & 1U) != 0 ? 0 : coordinates_[worker][g]);
  return first;
}

Vector Geometry::initial_values() const {
  Vector values = placement_.sizes;
  values.resize(plan_.parameters);
  return values;
}

bool Geometry::evaluate(int formula, const Vector& values, Interval* box) const {
  return code_ != nullptr ? code_[formula](values.data(), box) : formulas_[formula].evaluate(values.data(), box);
}

bool Geometry::find_region(int formula, const Footprint& footprint, const TileSet& tile_set, Region& region) const {
  std::array<Interval, max_array_rank> box;
  if (!evaluate(formula, tile_set.values, box.data())) return false;
  const std::vector<Axis>& axes = placement_.homes[footprint.variable].axes;
  region.resize(axes.size());
  for (std::size_t d = 0; d < axes.size(); ++d) {
    Span side{axes[d].extent.lo, axes[d].extent.hi};
    if (const std::optional<Footprint::Tie>& tie = footprint.ties[d]) {
      const Span& processors = tile_set.processors[tie->grid_dim];
      side = {side.lo, side.hi, processors.block, processors.period,
              processors.phase + tie->offset.offset(placement_.sizes)};
    }
    region[d] = narrowed(side, box[d]);
    if (region[d].hi <= region[d].lo) return false;
  }
  return true;
}

bool Geometry::is_staggered(int stage) const {
  const std::vector<int>& flow = plan_.stages[stage].flow;
  return plan_.grid.threads > 1 && !flow.empty() && flow[0] != 0;
}

bool Geometry::locate_part(int stage_index, const Vector& values, int worker, int thread, TileSet& tile_set) const {
  const LoweredPlan::Stage& stage = plan_.stages[stage_index];
  const auto is_threads = [&](int g) { return g == 0 && thread >= 0; };
  const auto place = [&](int g) {
    return is_threads(g) ? (coordinates_[worker][g] * plan_.grid.threads) + thread : coordinates_[worker][g];
  };
  tile_set.values = values;
  tile_set.thread = std::max(thread, 0);
  if (stage.delay > 0) tile_set.values[plan_.step_position(stage.depth - 1)] -= stage.delay;
  for (int g = 0; g < std::ssize(stage.flow); ++g) {
    if (stage.flow[g] == 0) continue;
    tile_set.values[plan_.step_position(stage.depth - 1)] -=
        stage.flow[g] > 0 ? place(g) : plan_.grid.workers_along(g) - 1 - place(g);
  }
  std::array<Interval, max_array_rank> reach;
  if (!evaluate(stage.reach, tile_set.values, reach.data())) return false;
  tile_set.processors.resize(plan_.grid_dims());
  for (int g = 0; g < plan_.grid_dims(); ++g) {
    const Axis& fold = is_threads(g) ? placement_.thread_folds[stage_index] : placement_.folds[stage_index][g];
    const Span side = tile_set.processors[g] = narrowed(fold.span(place(g)), reach[g]);
    if (side.hi <= side.lo) return false;
  }
  return find_footprints(stage_index, tile_set);
}

void Geometry::extend(int stage, TileSet& whole, const TileSet& part) const {
  // A thread's cyclic blocks are a part of its rank's.
  const auto add = [&](Span& side, Span more, bool is_first, bool follows_threads) {
    if (follows_threads && more.block > 0) {
      more.phase -= more.block * part.thread;
      more.block *= plan_.grid.threads;
    }
    if (!is_first) more = {std::min(side.lo, more.lo), std::max(side.hi, more.hi), more.block, more.period, more.phase};
    side = narrowed(more, {more.lo, more.hi});
  };
  const bool is_first = whole.processors.empty();
  whole.processors.resize(part.processors.size());
  for (int g = 0; g < plan_.grid_dims(); ++g) add(whole.processors[g], part.processors[g], is_first, g == 0);
  for (std::size_t w = 0; w < part.footprints.size(); ++w) {
    const auto add_region = [&](bool& is_set, Region& region, const Region& more) {
      region.resize(more.size());
      for (std::size_t d = 0; d < more.size(); ++d) {
        const std::optional<Footprint::Tie>& tie = plan_.stages[stage].footprints[w].ties[d];
        add(region[d], more[d], !is_set, tie && tie->grid_dim == 0);
      }
      is_set = true;
    };
    TileSet::Reach& reach = whole.footprints[w];
    if (part.footprints[w].is_used) add_region(reach.is_used, reach.box, part.footprints[w].box);
    if (part.footprints[w].is_written) add_region(reach.is_written, reach.written, part.footprints[w].written);
  }
}

bool Geometry::locate(int stage, const Vector& values, int worker, TileSet& tile_set) const {
  if (!is_staggered(stage)) return locate_part(stage, values, worker, -1, tile_set);
  tile_set = {values, {}, std::vector<TileSet::Reach>(plan_.stages[stage].footprints.size())};
  for (const TileSet& part : by_thread(stage, tile_set, worker)) extend(stage, tile_set, part);
  return !tile_set.processors.empty();
}

std::vector<TileSet> Geometry::by_thread(int stage, const TileSet& whole, int worker) const {
  std::vector<TileSet> parts;
  for (int thread = 0; thread < plan_.grid.threads; ++thread) {
    TileSet part{.values = whole.values, .processors = whole.processors, .thread = thread};
    if (is_staggered(stage)) {
      if (!locate_part(stage, whole.values, worker, thread, part)) continue;
    } else {
      const Span own = placement_.thread_folds[stage].span((coordinates_[worker][0] * plan_.grid.threads) + thread);
      const Span side = part.processors[0] = narrowed(own, {whole.processors[0].lo, whole.processors[0].hi});
      if (side.hi <= side.lo || !find_footprints(stage, part)) continue;
    }
    parts.push_back(std::move(part));
  }
  return parts;
}

bool Geometry::find_footprints(int stage_index, TileSet& tile_set) const {
  const LoweredPlan::Stage& stage = plan_.stages[stage_index];
  for (int g = 0; g < plan_.grid_dims(); ++g) {
    tile_set.values[plan_.lo_position(g)] = tile_set.processors[g].lo;
    tile_set.values[plan_.lo_position(g) + 1] = tile_set.processors[g].hi;
  }
  tile_set.footprints.resize(stage.footprints.size());
  bool has_work = false;
  for (std::size_t w = 0; w < stage.footprints.size(); ++w) {
    const Footprint& footprint = stage.footprints[w];
    TileSet::Reach& found = tile_set.footprints[w];
    found.is_used = find_region(footprint.box, footprint, tile_set, found.box);
    found.is_written =
        found.is_used && footprint.written >= 0 && find_region(footprint.written, footprint, tile_set, found.written);
    has_work = has_work || found.is_written;
  }
  return has_work;
}

Region with_margins(Region home, const Distribution& distribution, const Vector& margins) {
  for (std::size_t d = 0; d < home.size(); ++d) {
    home[d].lo = std::max(home[d].lo - margins[d], distribution.axes[d].extent.lo);
    home[d].hi = std::min(home[d].hi + margins[d], distribution.axes[d].extent.hi);
  }
  return home;
}

}  // namespace loopcast
