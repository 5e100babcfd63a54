#include "mapper/driver/pipeline.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <limits>

#include "mapper/candidates/ranking.hpp"
#include "mapper/candidates/reformulations.hpp"
#include "mapper/explain/refusals.hpp"
#include "support/budget.hpp"
#include "support/refusal.hpp"
#include "support/room.hpp"

namespace loopcast {
namespace {

/// A call that takes no longer on one rank than this many messages is not worth a search.
constexpr double trivial_messages = 4;
constexpr double least_gain_by_staying = 1.05;

/// Whether the user has narrowed the choice of plans.
bool is_steered(const Settings& settings) {
  return settings.candidate > 0 || settings.spreads || !settings.grid.empty();
}

bool is_worth_a_search(const Choice& on_one_rank, const Settings& settings) {
  const Candidate& whole = on_one_rank.candidates[0];
  if (!is_steered(settings) && settings.memory_cap == 0 &&
      whole.seconds() < trivial_messages * settings.machine.latency && whole.peak_bytes() < mebibyte)
    return false;
  // One thread alone has a choice only if it could part seams, or run in rounds.
  return on_one_rank.ranks * settings.threads > 1 ||
         !costly_seams(*whole.plan->analysis, on_one_rank.workload, 1).empty() ||
         bytes_of(whole.plan->program(), on_one_rank.workload, true) > (settings.spreads ? 0 : 16 * mebibyte);
}

/// On many ranks a rough estimate cannot tell near rivals apart.
void look_closer(Choice& choice) {
  constexpr int least_ranks = 16;
  constexpr double near = 1.3;
  const double bar = near * std::ranges::min_element(choice.candidates, {}, &Candidate::seconds)->seconds();
  const auto is_near = [&](const Candidate& candidate) { return candidate.seconds() <= bar; };
  if (choice.ranks < least_ranks || std::ranges::count_if(choice.candidates, is_near) == 1) return;
  for (Candidate& candidate : choice.candidates) {
    if (!is_near(candidate)) continue;
    const double rough_seconds = candidate.cost.seconds;
    candidate.cost =
        estimate(*candidate.plan, candidate.placement, choice.workload, choice.ranks, choice.machine, Precision::close);
    candidate.own_seconds += candidate.cost.seconds - rough_seconds;
  }
}

void add_regular(Choice& choice, Stages& stages, const std::shared_ptr<const Analysis>& analysis) {
  const Candidates& found = stages.candidates(analysis, choice.workload, choice.inputs);
  for (const std::shared_ptr<const Plan>& plan : found.plans) choice.candidates.push_back(costed(choice, plan));
  choice.notes = found.notes;
  look_closer(choice);
}

/// The regular candidates spread the work, and the data follows. Unless one of them suits the arguments as they are,
/// another candidate has the work follow the data. For little work that one is enough.
void add_candidates(Choice& choice, Stages& stages, const std::shared_ptr<const Analysis>& analysis) {
  const Settings& settings = stages.settings();
  const Program& program = analysis->program;
  const CurrentHomes current = current_homes(program, choice.workload, choice.inputs);
  const LayoutKind kind = kind_of_layouts(program, choice.workload, current);
  const bool may_stay = !kind.parts.empty() && !is_steered(settings) && settings.candidate < 0 &&
                        (settings.grid_dims == 0 || settings.grid_dims == std::ssize(kind.parts));
  const auto staying = [&] { return may_stay ? stages.staying(analysis, choice.workload, kind) : nullptr; };
  if (!has_little_work(program, choice.workload, current) || !staying()) {
    add_regular(choice, stages, analysis);
    const Candidate& best = *std::ranges::min_element(choice.candidates, {}, &Candidate::seconds);
    if (best.seconds() <= least_gain_by_staying * best.own_seconds && best.plan->grid_dims() > 0) return;
  }
  if (const std::shared_ptr<const Plan> plan = staying()) {
    choice.staying = static_cast<int>(choice.candidates.size());
    choice.candidates.push_back(costed(choice, plan));
  }
}

Choice without_candidates(Stages& stages, const std::shared_ptr<const Analysis>& analysis, const Sizes& sizes,
                          const InputDistributions& inputs) {
  const Settings& settings = stages.settings();
  const Program& program = analysis->program;
  Choice choice{.workload = WorkEstimate(*analysis, sizes),
                .ranks = stages.ranks(),
                .machine = settings.machine,
                .inputs = inputs};
  const CurrentHomes current = current_homes(program, choice.workload, inputs);
  for (int v = 0; v < std::ssize(current); ++v)
    choice.needs_values.push_back(current[v] == nullptr || stages.needs_values(*analysis, choice.workload, v));
  return choice;
}

Choice priced_candidates(Stages& stages, const std::shared_ptr<const Analysis>& analysis, const Sizes& sizes,
                         const InputDistributions& inputs) {
  const Settings& settings = stages.settings();
  const Program& program = analysis->program;
  Choice choice = without_candidates(stages, analysis, sizes, inputs);
  const bool is_papers = settings.method == Method::paper && !program.statements.empty();
  if (!is_papers) choice.candidates.push_back(costed(choice, stages.plan_on_one_rank(analysis, choice.workload)));
  if (!analysis->conflicts) {
    if (is_papers)
      throw Refusal(fmt::format("the dependences of {} passed the budget\n  leave the method open", program.name));
    choice.notes.emplace_back("the dependence analysis passed its budget, so the source's order runs on one rank");
  } else if (is_papers) {
    add_regular(choice, stages, analysis);
  } else if (!program.statements.empty() && is_worth_a_search(choice, settings)) {
    add_candidates(choice, stages, analysis);
  }
  return choice;
}

double least_peak(const Choice& choice) {
  return std::ranges::min_element(choice.candidates, {}, &Candidate::peak_bytes)->peak_bytes();
}

/// Whether all candidates hold too much, and temporaries may be to blame.
bool is_bloated(const Choice& choice, const Settings& settings) {
  const Program& program = choice.candidates[0].plan->program();
  const double room = settings.memory_cap > 0
                          ? static_cast<double>(settings.memory_cap)
                          : (3 * bytes_of(program, choice.workload, false) / choice.ranks) + (1024 * mebibyte);
  return least_peak(choice) > room && bytes_of(program, choice.workload, true) > 0;
}

Choice leaner_of(Choice expanded, Choice plain, const Settings& settings) {
  if (least_peak(plain) >= least_peak(expanded) ||
      least_seconds(plain, settings) > price_of_thrift * least_seconds(expanded, settings))
    return expanded;
  plain.notes.emplace_back("temporaries are not expanded: they would take too much memory");
  return plain;
}

/// The choice of the fastest reformulation that has room, if it beats the plain program. Without a memory cap to fill,
/// its copies must pay as any other memory does.
std::optional<Choice> reformulated(Stages& stages, const Choice& plain, const Sizes& sizes) {
  Settings settings = stages.settings();
  settings.candidate = -1;
  std::optional<Choice> best;
  const double plain_seconds = least_seconds(plain, settings);
  const double price_of_copies = settings.memory_cap > 0 ? 1 : price_of_thrift;
  const auto flows = [](const Candidate& each) { return std::ranges::any_of(each.plan->stages, &Stage::flows); };
  const bool is_pipelined = settings.spreads
                                ? std::ranges::any_of(plain.candidates, flows)
                                : flows(*std::ranges::min_element(plain.candidates, {}, &Candidate::seconds));
  const double ranks = stages.ranks() > 4 ? stages.ranks() : 0;
  const Shortfall shortfall{plain_seconds / price_of_copies * ranks > 2 * plain.candidates[0].seconds(),
                            ranks > 0 && is_pipelined};
  double least = std::numeric_limits<double>::infinity();
  for (const auto& [plans, note, is_asked_for, has_copies] :
       reformulations(stages.source(), *plain.candidates[0].plan->analysis, plain.workload, sizes, stages.ranks(),
                      settings, shortfall)) {
    Choice choice = without_candidates(stages, plans[0]->analysis, sizes, plain.inputs);
    for (const std::shared_ptr<const Plan>& plan : plans) choice.candidates.push_back(costed(choice, plan));
    look_closer(choice);
    const double seconds = least_seconds(choice, settings);
    const double bar = std::min(least, plain_seconds / (has_copies ? price_of_copies : 1));
    if (std::isinf(seconds) || (!is_asked_for && seconds >= bar)) continue;
    try {
      stages.verify(choice.candidates[ranked(choice, settings, nullptr)[0]], choice.workload);
    } catch (const Unplannable&) {
      continue;
    } catch (const isl::exception&) {
      continue;
    }
    least = seconds;
    choice.notes.push_back(note);
    best = std::move(choice);
  }
  return best;
}

/// The first in this order that is under the memory cap and passes the verifier wins.
Choice with_winner(Choice choice, const std::vector<int>& order, Stages& stages) {
  const Settings& settings = stages.settings();
  for (const int c : order) {
    const Candidate& candidate = choice.candidates[c];
    if (!is_under_cap(candidate, settings)) continue;
    try {
      stages.verify(candidate, choice.workload);
      choice.winner = choice.original = c;
      choice.reason = order.size() == 1 ? "it is the only candidate"
                                        : fmt::format("it is predicted to be the best of {} candidates", order.size());
      choice.alternatives = alternatives_among(order, choice, settings);
      choice.ideal_share = ideal_share(choice);
      if (c == choice.staying) choice.reason = "it runs where its arrays are";
      return choice;
    } catch (const Unplannable& reason) {
      if (order.size() == 1) throw;
      choice.notes.push_back(fmt::format("gave up {}: {}", candidate.plan->form(), reason.what()));
    } catch (const isl::exception&) {
      if (order.size() == 1)
        throw Refusal(
            fmt::format("the check of {} passed its budget\n  let loopcast choose the plan", candidate.plan->form()));
      choice.notes.push_back(fmt::format("gave up {}: its check passed the budget", candidate.plan->form()));
    }
  }
  const auto peak = [&](int c) { return choice.candidates[c].peak_bytes(); };
  throw Refusal(fmt::format(
      "no plan for {} fits the memory cap of {} bytes: the least needs {:.0f} on one rank\n  raise the "
      "cap, or use more ranks",
      choice.candidates[0].plan->program().name, settings.memory_cap, peak(std::ranges::min(order, {}, peak))));
}

/// Settles a reformulation's choice, and numbers its candidates after those of the plain program.
Choice after_plain_candidates(Choice choice, const Choice& plain, Stages& stages) {
  const auto before = static_cast<int>(plain.candidates.size());
  Settings settings = stages.settings();
  require_candidate(settings, before + std::ssize(choice.candidates), stages.source().name);
  if (settings.candidate >= 0) settings.candidate -= before;
  const std::vector<int> order = on_fixed_grid(ranked(choice, settings, nullptr), choice, settings);
  choice = with_winner(std::move(choice), order, stages);
  choice.candidates.insert(choice.candidates.begin(), plain.candidates.begin(), plain.candidates.end());
  choice.winner = choice.original += before;
  for (Alternative& alternative : choice.alternatives) alternative.candidate += before;
  choice.reason = fmt::format("it is predicted to be the best of {} candidates", choice.candidates.size());
  return choice;
}

}  // namespace

std::uint64_t planning_budget(const Settings& settings) {
  // The paper's procedure has no fallback.
  return (settings.method == Method::paper ? 32 : 12) * isl_budget;
}

Choice make_plan(Stages& stages, const Sizes& sizes, const InputDistributions& inputs, const Plan* incumbent) {
  const Settings& settings = stages.settings();
  Choice choice = priced_candidates(stages, stages.analysis(true), sizes, inputs);
  if (is_bloated(choice, settings))
    choice = leaner_of(std::move(choice), priced_candidates(stages, stages.analysis(false), sizes, inputs), settings);
  const auto plain = static_cast<int>(choice.candidates.size());
  std::optional<Choice> other =
      settings.candidate >= 0 && settings.candidate < plain ? std::nullopt : reformulated(stages, choice, sizes);
  if (other) return after_plain_candidates(std::move(*other), choice, stages);
  const std::vector<int> order = on_fixed_grid(ranked(choice, settings, incumbent), choice, settings);
  return with_winner(std::move(choice), order, stages);
}

Choice make_plan(const std::shared_ptr<const Program>& program, const Sizes& sizes, int ranks, const Settings& settings,
                 const InputDistributions& inputs) {
  require_address_space();
  const Budget budget(planning_budget(settings));
  Stages stages(program, ranks, settings);
  return make_plan(stages, sizes, inputs, nullptr);
}

}  // namespace loopcast
