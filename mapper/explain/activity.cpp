#include "mapper/explain/activity.hpp"

#include <algorithm>
#include <cmath>
#include <functional>

#include "mapper/comm/pattern.hpp"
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
      : plan_(plan.lowered), values_(geometry.initial_values()), visit_(std::move(visit)) {}

  void walk(const std::vector<LoweredNode>& nodes, double steps, double weight = 1) {
    const double kept = steps / std::max(1.0, count(nodes));
    for (const LoweredNode& node : nodes) {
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
  double count(const std::vector<LoweredNode>& nodes) {
    double steps = 0;
    for (const LoweredNode& node : nodes) {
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
  [[nodiscard]] Interval range_of(const LoweredNode& node) const {
    Interval range;
    if (!plan_.formulas[node.range].evaluate(values_.data(), &range)) return {};
    return {range.lo, range.hi + node.lag};
  }

  const LoweredPlan& plan_;
  Vector values_;
  Visit visit_;
};

}  // namespace

std::vector<StepWork> work_by_step(const Choice& choice, int group_size, double most_steps) {
  const Plan& plan = *choice.best().plan;
  const Geometry geometry(plan.lowered, choice.best().placement);
  std::vector<StageWork> work;
  for (int stage = 0; stage < std::ssize(plan.stages); ++stage)
    work.emplace_back(plan, stage, choice.workload, choice.machine);
  std::vector<StepWork> steps;
  StepSample(plan, geometry, [&](int stage, const Vector& values, double weight) {
    const auto first = values.begin() + plan.lowered.step_position(0);
    StepWork step{stage, Vector(first, first + plan.stages[stage].depth()), weight,
                  std::vector<double>(ceil_div(choice.ranks, group_size))};
    TileSet tile_set;
    for (int worker = 0; worker < geometry.workers(); ++worker) {
      if (!geometry.locate(stage, values, worker, tile_set)) continue;
      const int group = geometry.rank_of(worker) / group_size;
      step.instances[group] +=
          work[stage].of(geometry, tile_set).instances / std::min(group_size, choice.ranks - (group * group_size));
    }
    steps.push_back(std::move(step));
  }).walk(plan.lowered.steps, most_steps);
  return steps;
}

std::vector<std::vector<double>> traffic_between(const Choice& choice, int group_size, double effort) {
  const Plan& plan = *choice.best().plan;
  const Placement& placement = choice.best().placement;
  const Geometry geometry(plan.lowered, placement);
  const std::int64_t groups = ceil_div(choice.ranks, group_size);
  std::vector bytes(groups, std::vector<double>(groups));
  constexpr int most_partners = 1024;
  CommunicationPattern pattern(geometry);
  pattern.sample_partners(most_partners);
  const auto add_rank = [&](const LoweredStage& stage, int rank, double steps, int ranks) {
    const double weight = steps * ranks;
    pattern.turn_to_rank(rank);
    for (const Instruction& instruction : stage.instructions) {
      // Each transfer is counted at the end that has the footprint.
      if (instruction.opcode == Opcode::send || instruction.opcode == Opcode::receive_back) continue;
      const bool is_return = instruction.opcode > Opcode::kernel;
      for (const int w : instruction.footprints) {
        const std::size_t size = size_of(plan.lowered.variables[stage.footprints[w].variable].type);
        pattern.for_each_transfer(instruction.opcode, w, [&](const Transfer& transfer) {
          if (transfer.home == rank) return;
          bytes[(is_return ? rank : transfer.home) / group_size][(is_return ? transfer.home : rank) / group_size] +=
              (stage.footprints[w].is_kept ? weight / steps : weight) * transfer.weight *
              static_cast<double>(transfer.elements * size);
        });
      }
    }
  };
  // Ranks are left out before steps are, since a step that is left out may be the only one in which a group sends.
  const double all_steps = StepSample(plan, geometry, {}).count(plan.lowered.steps);
  const int stride = static_cast<int>(std::clamp<double>(all_steps * choice.ranks / effort, 1, group_size));
  std::vector<int> visits(plan.stages.size());
  StepSample(plan, geometry, [&](int stage, const Vector& values, double steps) {
    pattern.turn_to_step(stage, values);
    for (auto worker = static_cast<int>(scattered(visits[stage]++, stride)); worker < geometry.workers();
         worker += stride)
      add_rank(plan.lowered.stages[stage], geometry.rank_of(worker), steps, stride);
  }).walk(plan.lowered.steps, effort * stride / choice.ranks);
  return bytes;
}

}  // namespace loopcast
