#include "mapper/driver/planner.hpp"

#include <algorithm>

#include "mapper/candidates/ranking.hpp"
#include "mapper/candidates/variations.hpp"
#include "support/budget.hpp"
#include "support/room.hpp"

namespace loopcast {
namespace {

/// Candidates are compared again when the work has grown or shrunk by this factor.
constexpr double most_drift = 16;

/// A nest that touches little of an array, such as its edge, must not decide its layout for the nests that sweep it. So
/// one that has no layout in this shape yet is taken to lie in slabs, which is what most sweeps choose.
InputDistributions with_slabs_for_edges(InputDistributions inputs, const Program& program, const WorkEstimate& workload,
                                        int ranks) {
  constexpr double least_share = 1.0 / 8;
  for (std::size_t v = 0; v < program.variables.size() && !inputs.current.empty(); ++v) {
    const int position = program.variables[v].parameter;
    const Box& box = workload.variables[v];
    if (position >= 0 && box.size() > 1 && !inputs.current[position] && !inputs.returns_home[position] &&
        workload.instances < least_share * static_cast<double>(volume(box)))
      inputs.current[position] = Distribution::in_slabs(box, widest_dimension(box, ranks), ranks);
  }
  return inputs;
}

}  // namespace

std::optional<Choice> Planner::upheld(const Choice& last, const Sizes& sizes, const InputDistributions& inputs,
                                      const Variant& variant) {
  const std::shared_ptr<const Plan>& plan = last.best().plan;
  Choice choice = last;
  choice.workload = WorkEstimate(*plan->analysis, sizes);
  choice.inputs = inputs;
  choice.candidates[last.winner] = costed(choice, plan);
  choice.reason = "similar sizes have it already";
  // Other layouts call for other candidates, unless a regular plan suits them.
  const auto layouts = [&](const Choice& each) {
    return kind_of_layouts(plan->program(), each.workload, current_homes(plan->program(), each.workload, each.inputs));
  };
  const bool suits = last.winner != last.staying && choice.best().seconds() <= 1.05 * choice.best().own_seconds;
  if ((!suits || (last.ideal_share < 1 && variant.candidate < 0)) && layouts(choice) != layouts(last))
    return std::nullopt;
  const double drift = (1 + choice.workload.instances) / (1 + last.workload.instances);
  if (drift > most_drift || drift < 1 / most_drift || !is_under_cap(choice.best(), stages_.settings()) ||
      skews_far(*plan, choice.workload) || (variant.candidate < 0 && is_challenged(choice)))
    return std::nullopt;
  try {
    stages_.verify(choice.best(), choice.workload);
  } catch (const Unplannable&) {
    return std::nullopt;
  }
  return choice;
}

void Planner::impose(const Variant& variant, Choice& choice, Verdict& verdict) {
  if (std::ranges::count(choice.alternatives, variant.candidate, &Alternative::candidate) == 0) return;
  std::shared_ptr<const Plan> plan = choice.candidates[variant.candidate].plan;
  const bool is_stretched = variant.doublings != 0 && is_stretchable(*plan);
  Candidate candidate;
  try {
    if (is_stretched) {
      const auto [entry, is_new] = verdict.stretched.try_emplace({variant.candidate, variant.doublings});
      if (is_new) entry->second = stretched_plan(*plan, choice.workload, variant.doublings);
      plan = entry->second;
    }
    if (!plan) return;
    candidate = costed(choice, plan, variant.shares);
    stages_.verify(candidate, choice.workload);
  } catch (const Unplannable&) {
    return;
  } catch (const isl::exception&) {
    return;
  }
  if (!is_under_cap(candidate, stages_.settings())) return;
  choice.original = variant.candidate;
  choice.doublings = is_stretched ? variant.doublings : 0;
  choice.winner = is_stretched ? static_cast<int>(choice.candidates.size()) : variant.candidate;
  (is_stretched ? choice.candidates.emplace_back() : choice.candidates[choice.winner]) = std::move(candidate);
  choice.reason = "it is chosen by measurement";
  choice.notes.emplace_back("this plan is chosen by measurement, not by its predicted time");
}

Choice Planner::choose(const Sizes& sizes, const InputDistributions& given, const Variant& variant) {
  require_address_space();
  const Budget budget(planning_budget(stages_.settings()));
  const Analysis& analysis = *stages_.analysis(true);
  const WorkEstimate workload(analysis, sizes);
  const InputDistributions inputs = with_slabs_for_edges(given, analysis.program, workload, stages_.ranks());
  const SizeClass key = size_class(analysis.program, workload, inputs);
  auto verdict = verdicts_.find(key);
  const bool is_known = verdict != verdicts_.end();
  std::optional<Choice> choice = is_known ? upheld(verdict->second.choice, sizes, inputs, variant) : std::nullopt;
  if (!choice) {
    choice = make_plan(stages_, sizes, inputs, is_known ? verdict->second.choice.best().plan.get() : nullptr);
    Verdict made{*choice};
    // Those of another program keep their costs, since this workload could not give them new ones.
    for (Candidate& candidate : made.choice.candidates) {
      if (candidate.plan->analysis == choice->best().plan->analysis) candidate = {candidate.plan};
    }
    if (verdicts_.size() == most_size_classes && !is_known) verdicts_.clear();
    verdict = verdicts_.insert_or_assign(key, std::move(made)).first;
  }
  impose(variant, *choice, verdict->second);
  return std::move(*choice);
}

}  // namespace loopcast
