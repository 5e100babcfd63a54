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

Geometry::Geometry(const Plan& plan, const Placement& placement) : Geometry(plan.itinerary, placement, nullptr) {
  formulas_ = plan.formulas.data();
}

Geometry::Geometry(const Itinerary& itinerary, const Placement& placement, const CompiledFormula* code)
    : plan_(itinerary), placement_(placement), code_(code), ranks_{placement.first_rank}, coordinates_(1) {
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

int Geometry::first_of_team(int worker, unsigned dims) const {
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

bool Geometry::find_region(int formula, const Window& window, const Footprint& footprint, Region& region) const {
  std::array<Interval, max_array_rank> box;
  if (!evaluate(formula, footprint.values, box.data())) return false;
  const std::vector<Axis>& axes = placement_.homes[window.variable].axes;
  region.resize(axes.size());
  for (std::size_t d = 0; d < axes.size(); ++d) {
    Span side{axes[d].extent.lo, axes[d].extent.hi};
    if (const std::optional<Window::Tie>& tie = window.ties[d]) {
      const Span& processors = footprint.processors[tie->grid_dim];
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

bool Geometry::locate_part(int stage_index, const Vector& values, int worker, int thread, Footprint& footprint) const {
  const Itinerary::Stage& stage = plan_.stages[stage_index];
  const auto is_threads = [&](int g) { return g == 0 && thread >= 0; };
  const auto place = [&](int g) {
    return is_threads(g) ? (coordinates_[worker][g] * plan_.grid.threads) + thread : coordinates_[worker][g];
  };
  footprint.values = values;
  footprint.thread = std::max(thread, 0);
  if (stage.delay > 0) footprint.values[plan_.step_position(stage.depth - 1)] -= stage.delay;
  for (int g = 0; g < std::ssize(stage.flow); ++g) {
    if (stage.flow[g] == 0) continue;
    footprint.values[plan_.step_position(stage.depth - 1)] -=
        stage.flow[g] > 0 ? place(g) : plan_.grid.workers_along(g) - 1 - place(g);
  }
  std::array<Interval, max_array_rank> reach;
  if (!evaluate(stage.reach, footprint.values, reach.data())) return false;
  footprint.processors.resize(plan_.grid_dims());
  for (int g = 0; g < plan_.grid_dims(); ++g) {
    const Axis& fold = is_threads(g) ? placement_.thread_folds[stage_index] : placement_.folds[stage_index][g];
    const Span side = footprint.processors[g] = narrowed(fold.span(place(g)), reach[g]);
    if (side.hi <= side.lo) return false;
  }
  return find_windows(stage_index, footprint);
}

void Geometry::extend(int stage, Footprint& whole, const Footprint& part) const {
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
  for (std::size_t w = 0; w < part.windows.size(); ++w) {
    const auto add_region = [&](bool& is_set, Region& region, const Region& more) {
      region.resize(more.size());
      for (std::size_t d = 0; d < more.size(); ++d) {
        const std::optional<Window::Tie>& tie = plan_.stages[stage].windows[w].ties[d];
        add(region[d], more[d], !is_set, tie && tie->grid_dim == 0);
      }
      is_set = true;
    };
    Footprint::Reach& reach = whole.windows[w];
    if (part.windows[w].is_used) add_region(reach.is_used, reach.box, part.windows[w].box);
    if (part.windows[w].is_written) add_region(reach.is_written, reach.written, part.windows[w].written);
  }
}

bool Geometry::locate(int stage, const Vector& values, int worker, Footprint& footprint) const {
  if (!is_staggered(stage)) return locate_part(stage, values, worker, -1, footprint);
  footprint = {values, {}, std::vector<Footprint::Reach>(plan_.stages[stage].windows.size())};
  for (const Footprint& part : by_thread(stage, footprint, worker)) extend(stage, footprint, part);
  return !footprint.processors.empty();
}

std::vector<Footprint> Geometry::by_thread(int stage, const Footprint& whole, int worker) const {
  std::vector<Footprint> parts;
  for (int thread = 0; thread < plan_.grid.threads; ++thread) {
    Footprint part{.values = whole.values, .processors = whole.processors, .thread = thread};
    if (is_staggered(stage)) {
      if (!locate_part(stage, whole.values, worker, thread, part)) continue;
    } else {
      const Span own = placement_.thread_folds[stage].span((coordinates_[worker][0] * plan_.grid.threads) + thread);
      const Span side = part.processors[0] = narrowed(own, {whole.processors[0].lo, whole.processors[0].hi});
      if (side.hi <= side.lo || !find_windows(stage, part)) continue;
    }
    parts.push_back(std::move(part));
  }
  return parts;
}

bool Geometry::find_windows(int stage_index, Footprint& footprint) const {
  const Itinerary::Stage& stage = plan_.stages[stage_index];
  for (int g = 0; g < plan_.grid_dims(); ++g) {
    footprint.values[plan_.lo_position(g)] = footprint.processors[g].lo;
    footprint.values[plan_.lo_position(g) + 1] = footprint.processors[g].hi;
  }
  footprint.windows.resize(stage.windows.size());
  bool has_work = false;
  for (std::size_t w = 0; w < stage.windows.size(); ++w) {
    const Window& window = stage.windows[w];
    Footprint::Reach& found = footprint.windows[w];
    found.is_used = find_region(window.box, window, footprint, found.box);
    found.is_written =
        found.is_used && window.written >= 0 && find_region(window.written, window, footprint, found.written);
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
