#include "mapper/explain/activity.hpp"

#include <algorithm>
#include <cmath>
#include <functional>

#include "mapper/cost/work.hpp"

namespace loopcast {
namespace {

/// The k-th of a sequence that spreads evenly below `width`. The golden ratio keeps it from falling in step with a
/// cyclic distribution.
double scattered(double k, double width) {
  return std::floor(std::fmod(0.6180339887 * k, 1.0) * width);
}

/// Visits the steps of a plan. If they are too many, inner loops stay whole before outer ones do.
class StepSample {
 public:
  using Visit = std::function<void(int stage, const Vector& values, double weight)>;

  StepSample(const Plan& plan, const Geometry& geometry, Visit visit)
      : plan_(plan), values_(geometry.initial_values()), visit_(std::move(visit)) {}

  void walk(const std::vector<StepNode>& nodes, double steps, double weight = 1) {
    const double kept = steps / std::max(1.0, count(nodes));
    for (const StepNode& node : nodes) {
      if (node.stage >= 0) {
        visit_(node.stage, values_, weight);
        continue;
      }
      const Interval range = range_of(node);
      const auto length = static_cast<double>(range.size());
      const double taken = std::min(length, std::max(2.0, std::floor(kept * length)));
      const double inner_steps = kept * count({node}) / taken;
      for (int k = 0; k < taken; ++k) {
        const double first = std::floor(k * length / taken);
        const double width = std::floor((k + 1) * length / taken) - first;
        values_[plan_.step_position(node.coordinate)] =
            range.lo + static_cast<std::int64_t>(first + scattered(k, width));
        walk(node.body, inner_steps, weight * width);
      }
    }
  }

  /// About how many steps these are: a loop is judged by its middle iteration.
  double count(const std::vector<StepNode>& nodes) {
    double steps = 0;
    for (const StepNode& node : nodes) {
      if (node.stage >= 0) {
        ++steps;
        continue;
      }
      const Interval range = range_of(node);
      values_[plan_.step_position(node.coordinate)] = range.lo + (range.size() / 2);
      steps += static_cast<double>(range.size()) * std::max(1.0, count(node.body));
    }
    return steps;
  }

 private:
  [[nodiscard]] Interval range_of(const StepNode& node) const {
    Interval range;
    if (!plan_.formulas[node.range].evaluate(values_.data(), &range)) return {};
    return {range.lo, range.hi + node.lag};
  }

  const Plan& plan_;
  Vector values_;
  Visit visit_;
};

/// Calls `visit` with each rank that has a part in a step, and that part; or only with every `stride`-th from `first`
/// on.
template <class Visit>
void for_each_part(const Geometry& geometry, int stage, const Vector& values, const Visit& visit, int first = 0,
                   int stride = 1) {
  TileSet tile_set;
  for (int worker = first; worker < std::ssize(geometry.ranks()); worker += stride) {
    if (geometry.locate(stage, values, worker, tile_set)) visit(geometry.ranks()[worker], tile_set);
  }
}

}  // namespace

std::vector<StepWork> work_by_step(const Choice& choice, int group_size, double most_steps) {
  const Plan& plan = *choice.best().plan;
  const Geometry geometry(plan, choice.best().placement);
  std::vector<StageWork> work;
  for (const Stage& stage : plan.stages) work.emplace_back(plan, stage, choice.workload, choice.machine);
  std::vector<StepWork> steps;
  StepSample(plan, geometry, [&](int stage, const Vector& values, double weight) {
    const auto first = values.begin() + plan.step_position(0);
    StepWork step{stage, Vector(first, first + plan.stages[stage].depth), weight,
                  std::vector<double>(ceil_div(choice.ranks, group_size))};
    for_each_part(geometry, stage, values, [&](int rank, const TileSet& tile_set) {
      const int group = rank / group_size;
      step.instances[group] +=
          work[stage].of(geometry, tile_set).instances / std::min(group_size, choice.ranks - (group * group_size));
    });
    steps.push_back(std::move(step));
  }).walk(plan.steps, most_steps);
  return steps;
}

std::vector<std::vector<double>> traffic_between(const Choice& choice, int group_size, double effort) {
  const Plan& plan = *choice.best().plan;
  const Placement& placement = choice.best().placement;
  const Geometry geometry(plan, placement);
  const std::int64_t groups = ceil_div(choice.ranks, group_size);
  std::vector bytes(groups, std::vector<double>(groups));
  std::vector<Share> shares;
  const auto add = [&](int rank, int variable, const Region& region, bool is_return, double weight) {
    find_homes(placement.homes[variable], region, shares);
    for (const auto& [home, elements] : shares) {
      if (home == rank) continue;
      bytes[(is_return ? rank : home) / group_size][(is_return ? home : rank) / group_size] +=
          weight * static_cast<double>(elements * size_of(plan.program().variables[variable].type));
    }
  };
  // Ranks are left out before steps are, since a step that is left out may be the only one in which a group sends.
  const double all_steps = StepSample(plan, geometry, {}).count(plan.steps);
  const int stride = static_cast<int>(std::clamp<double>(all_steps * choice.ranks / effort, 1, group_size));
  std::vector<int> visits(plan.stages.size());
  StepSample(plan, geometry, [&](int stage, const Vector& values, double steps) {
    const double weight = steps * stride;
    const auto add_footprints = [&](int rank, const TileSet& tile_set) {
      for (std::size_t w = 0; w < tile_set.footprints.size(); ++w) {
        const Footprint& footprint = plan.stages[stage].footprints[w];
        const TileSet::Reach& reach = tile_set.footprints[w];
        if (reach.is_used && footprint.needs_values) add(rank, footprint.variable, reach.box, false, weight);
        if (reach.is_written && footprint.is_returned) add(rank, footprint.variable, reach.written, true, weight);
      }
    };
    for_each_part(geometry, stage, values, add_footprints, static_cast<int>(scattered(visits[stage]++, stride)),
                  stride);
  }).walk(plan.steps, effort * stride / choice.ranks);
  return bytes;
}

}  // namespace loopcast
