#include "mapper/plan/geometry.hpp"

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

Geometry::Geometry(const Plan& plan, const Placement& placement, const CompiledFormula* code)
    : plan_(plan), placement_(placement), code_(code), ranks_{placement.first_rank}, coordinates_(1) {
  for (int g = 0; g < plan.grid_dims(); ++g) {
    const std::vector<int> ranks = std::exchange(ranks_, {});
    const std::vector<std::vector<int>> coordinates = std::exchange(coordinates_, {});
    for (std::size_t k = 0; k < ranks.size(); ++k) {
      for (int c = 0; c < plan.grid.parts[g]; ++c) {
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
  values.resize(plan_.parameters.size());
  return values;
}

bool Geometry::evaluate(int formula, const Vector& values, Interval* box) const {
  return code_ != nullptr ? code_[formula](values.data(), box) : plan_.formulas[formula].evaluate(values.data(), box);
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

bool Geometry::locate(int stage_index, const Vector& values, int worker, Footprint& footprint) const {
  const Stage& stage = plan_.stages[stage_index];
  const std::vector<int>& coordinates = coordinates_[worker];
  footprint.values = values;
  for (std::size_t g = 0; g < stage.flow.size(); ++g) {
    if (stage.flow[g] == 0) continue;
    footprint.values[plan_.step_position(stage.depth - 1)] -=
        stage.flow[g] > 0 ? coordinates[g] : plan_.grid.parts[g] - 1 - coordinates[g];
  }
  std::array<Interval, max_array_rank> reach;
  if (!evaluate(stage.reach, footprint.values, reach.data())) return false;
  footprint.processors.resize(coordinates.size());
  for (int g = 0; g < plan_.grid_dims(); ++g) {
    const Span side = footprint.processors[g] =
        narrowed(placement_.folds[stage_index][g].span(coordinates[g]), reach[g]);
    if (side.hi <= side.lo) return false;
  }
  return find_windows(stage_index, footprint);
}

bool Geometry::find_windows(int stage_index, Footprint& footprint) const {
  const Stage& stage = plan_.stages[stage_index];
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
