#include "mapper/comm/geometry.hpp"

#include <algorithm>
#include <array>
#include <utility>

namespace loopcast {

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

Geometry::Geometry(const LoweredPlan& lowered, const Placement& placement, const CompiledFormula* code)
    : plan_(lowered), placement_(placement), code_(code), workers_(plan_.grid.ranks()) {
  for (int g = 0; g < plan_.grid_dims(); ++g) worker_strides_.push_back(plan_.grid.ranks_along(~0U << (g + 1)));
}

int Geometry::rank_of(int worker) const {
  int rank = placement_.first_rank;
  for (int g = 0; g < plan_.grid_dims(); ++g) rank += coordinate(worker, g) * placement_.folds[0][g].rank_stride;
  return rank;
}

int Geometry::worker_of(int rank) const {
  // The strides are those of a dense grid, though perhaps not in row-major order.
  const int offset = rank - placement_.first_rank;
  if (offset < 0 || offset >= workers_) return -1;
  int worker = 0;
  for (int g = 0; g < plan_.grid_dims(); ++g)
    worker += offset / placement_.folds[0][g].rank_stride % plan_.grid.parts[g] * worker_strides_[g];
  return worker;
}

int Geometry::first_along(int worker, GridDims dims) const {
  for (int g = 0; g < plan_.grid_dims(); ++g) worker = has_dim(dims, g) ? moved(worker, g, 0) : worker;
  return worker;
}

int Geometry::place_along(int worker, GridDims dims) const {
  int place = 0;
  for (int g = 0; g < plan_.grid_dims(); ++g)
    place = has_dim(dims, g) ? (place * plan_.grid.parts[g]) + coordinate(worker, g) : place;
  return place;
}

int Geometry::place(int worker, int thread, int grid_dim) const {
  const int own = coordinate(worker, grid_dim);
  return grid_dim == 0 && thread >= 0 ? (own * plan_.grid.threads) + thread : own;
}

Vector Geometry::initial_values() const {
  Vector values = placement_.sizes;
  values.resize(plan_.parameters);
  return values;
}

bool Geometry::evaluate(int formula, const Vector& values, Interval* box) const {
  return code_ != nullptr ? code_[formula](values.data(), box) : plan_.formulas[formula].evaluate(values.data(), box);
}

bool Geometry::find_region(int formula, const Footprint& footprint, Vector& values, const Region& processors,
                           Region& region) const {
  for (int g = 0; g < plan_.grid_dims(); ++g) {
    values[plan_.lo_position(g)] = processors[g].lo;
    values[plan_.lo_position(g) + 1] = processors[g].hi;
  }
  std::array<Interval, max_array_rank> box;
  if (!evaluate(formula, values, box.data())) return false;
  const std::vector<Axis>& axes = placement_.homes[footprint.variable].axes;
  region.resize(axes.size());
  for (std::size_t d = 0; d < axes.size(); ++d) {
    Span side{axes[d].extent.lo, axes[d].extent.hi};
    if (const std::optional<Footprint::Tie>& tie = footprint.ties[d]) {
      const Span& own = processors[tie->grid_dim];
      side = {side.lo, side.hi, own.block, own.period, own.phase + tie->offset.offset(placement_.sizes)};
    }
    region[d] = narrowed(side, box[d]);
    if (region[d].hi <= region[d].lo) return false;
  }
  return true;
}

bool Geometry::is_staggered(int stage) const {
  return plan_.grid.threads > 1 && plan_.stages[stage].flow[0] != 0;
}

bool Geometry::find_reach(int stage_index, Vector& values, int worker, int thread, Interval* reach) const {
  const LoweredStage& stage = plan_.stages[stage_index];
  int lag = stage.delay;
  for (int g = 0; g < plan_.grid_dims(); ++g) {
    if (stage.flow[g] == 0) continue;
    lag += stage.flow[g] > 0 ? place(worker, thread, g) : plan_.grid.workers_along(g) - 1 - place(worker, thread, g);
  }
  if (lag > 0) values[plan_.step_position(stage.depth - 1)] -= lag;
  return evaluate(stage.reach, values, reach);
}

bool Geometry::locate_part(int stage, const Vector& values, int worker, int thread, TileSet& tile_set) const {
  tile_set.values = values;
  tile_set.thread = std::max(thread, 0);
  std::array<Interval, max_array_rank> reach;
  if (!find_reach(stage, tile_set.values, worker, thread, reach.data())) return false;
  tile_set.processors.resize(plan_.grid_dims());
  for (int g = 0; g < plan_.grid_dims(); ++g) {
    const Axis& fold = g == 0 && thread >= 0 ? placement_.thread_folds[stage] : placement_.folds[stage][g];
    const Span side = tile_set.processors[g] = narrowed(fold.span(place(worker, thread, g)), reach[g]);
    if (side.hi <= side.lo) return false;
  }
  return find_footprints(stage, tile_set);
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
      const Span own = placement_.thread_folds[stage].span(place(worker, thread, 0));
      const Span side = part.processors[0] = narrowed(own, {whole.processors[0].lo, whole.processors[0].hi});
      if (side.hi <= side.lo || !find_footprints(stage, part)) continue;
    }
    parts.push_back(std::move(part));
  }
  return parts;
}

bool Geometry::find_footprints(int stage_index, TileSet& tile_set) const {
  const LoweredStage& stage = plan_.stages[stage_index];
  tile_set.footprints.resize(stage.footprints.size());
  bool has_work = false;
  for (std::size_t w = 0; w < stage.footprints.size(); ++w) {
    const Footprint& footprint = stage.footprints[w];
    TileSet::Reach& found = tile_set.footprints[w];
    const auto find = [&](int formula, Region& region) {
      return find_region(formula, footprint, tile_set.values, tile_set.processors, region);
    };
    found.is_used = find(footprint.box, found.box);
    found.is_written = found.is_used && footprint.written >= 0 && find(footprint.written, found.written);
    has_work = has_work || found.is_written;
  }
  return has_work;
}

Region home_in_round(const LoweredPlan& lowered, int variable, Region home, std::int64_t round) {
  const Vector& linear = lowered.variables[variable].allocation.linear;
  Span& side = home[std::ranges::find(linear, 1) - linear.begin()];
  side.lo = round * lowered.round_length;
  side.hi = side.lo + lowered.round_length;
  return home;
}

Region stored_region(const LoweredPlan& lowered, const Placement& placement, int variable, const Region& home) {
  return lowered.variables[variable].is_in_rounds
             ? home_in_round(lowered, variable, home, 0)
             : with_margins(home, placement.homes[variable], placement.margins[variable]);
}

Region with_margins(Region home, const Distribution& distribution, const Vector& margins) {
  for (std::size_t d = 0; d < home.size(); ++d) {
    home[d].lo = std::max(home[d].lo - margins[d], distribution.axes[d].extent.lo);
    home[d].hi = std::min(home[d].hi + margins[d], distribution.axes[d].extent.hi);
  }
  return home;
}

}  // namespace loopcast
