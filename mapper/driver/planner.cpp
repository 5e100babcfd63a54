#include "mapper/driver/planner.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <bit>
#include <limits>
#include <numeric>

#include "mapper/candidates/variations.hpp"
#include "mapper/cost/weights.hpp"
#include "mapper/explain/refusals.hpp"
#include "mapper/ilp/paper.hpp"
#include "mapper/transform/prepare.hpp"
#include "mapper/transform/quotients.hpp"
#include "mapper/verify/verify.hpp"
#include "support/budget.hpp"
#include "support/refusal.hpp"
#include "support/room.hpp"

namespace loopcast {
namespace {

constexpr double mebibyte = 1 << 20;
constexpr std::size_t most_size_classes = 16;
/// A call that takes no longer on one rank than this many messages is not worth a search.
constexpr double trivial_messages = 4;
/// A new plan costs a check and a compilation, so it must be predicted to take less than this share of the time.
constexpr double incumbents_margin = 0.8;
/// Candidates are compared again when the work has grown or shrunk by this factor.
constexpr double most_drift = 16;
/// A plan that holds little more than its share of the data may take so many times as long as one that holds more.
constexpr double price_of_thrift = 1.5;
/// The share of a host's memory that plans may count on.
constexpr double usable_memory = 0.7;
/// For all the work of one choice: passes, dependences, searches and checks. The paper's procedure has no fallback.
constexpr unsigned long planning_budget = 12 * isl_budget;
constexpr unsigned long papers_budget = 32 * isl_budget;

double bytes_of(const Program& program, const WorkEstimate& workload, bool temporaries) {
  double bytes = 0;
  for (int v = 0; v < std::ssize(program.variables); ++v) {
    if ((program.variables[v].parameter < 0) == temporaries) bytes += workload.bytes_of(program, v);
  }
  return bytes;
}

/// Sizes within a factor of two share their candidates, and so their machine code. Counts of time steps matter less.
Vector size_class(const WorkEstimate& workload) {
  if (workload.statements.empty()) return {};
  Vector key{workload.heaviest};
  const WorkEstimate::Work& work = workload.statements[workload.heaviest];
  for (std::size_t d = 0; d < work.counters.size(); ++d) {
    const auto magnitude =
        static_cast<std::int64_t>(std::bit_width(static_cast<std::uint64_t>(work.counters[d].size())));
    key.push_back(work.indexes_data[d] ? magnitude : std::min<std::int64_t>(magnitude, 4));
  }
  return key;
}

/// A factor on the predicted time of a plan that is spread unevenly. It loses most if arithmetic is slower than the
/// model thinks, so it must win by a margin. So must one with reductions, at which all ranks wait for the slowest.
double risk_of(const Candidate& candidate) {
  if (candidate.plan->grid_dims() == 0) return 1;
  const bool has_reductions =
      std::ranges::any_of(candidate.plan->stages, [](const Stage& stage) { return !stage.reductions.empty(); });
  return (has_reductions ? 1.03 : 1) +
         (0.25 * std::clamp(candidate.cost.in_shares(candidate.cost.longest_chain) - 1, 0.0, 2.0));
}

/// Under the memory cap, or without one, on the host whose ranks hold most.
bool has_room(const Candidate& candidate, const Settings& settings) {
  if (settings.memory_cap > 0) return candidate.peak_bytes() <= static_cast<double>(settings.memory_cap);
  const HostMemory& host = settings.host;
  double bytes = 0;
  double most = 0;
  for (int rank = 0; rank < std::ssize(candidate.cost.ranks); ++rank) {
    bytes = candidate.cost.ranks[rank].peak_bytes + (rank % host.ranks == 0 ? 0 : bytes);
    most = std::max(most, bytes);
  }
  return most <= usable_memory * static_cast<double>(host.bytes);
}

/// Among the candidates that have room; infinite if none has.
double least_seconds(const Choice& choice, const Settings& settings) {
  double least = std::numeric_limits<double>::infinity();
  for (const Candidate& candidate : choice.candidates) {
    if (has_room(candidate, settings)) least = std::min(least, candidate.seconds());
  }
  return least;
}

/// Those in which more ranks have work come first.
std::vector<int> most_spread(std::vector<int> numbers, const Choice& choice) {
  const auto reach = [&](int c) {
    const Candidate& candidate = choice.candidates[c];
    return std::pair(
        std::ranges::count_if(candidate.cost.ranks, [](const Cost::Rank& rank) { return rank.instances > 0; }),
        candidate.plan->grid_dims() > 0);
  };
  std::ranges::stable_sort(numbers, std::greater{}, reach);
  return numbers;
}

/// The grids of the arguments that must stay in their layouts.
std::vector<Grid> grids_of_views(const Program& program, const InputDistributions& inputs) {
  std::vector<Grid> grids;
  for (const Variable& variable : program.variables) {
    const Distribution* current = inputs.of(variable);
    if (current == nullptr || !inputs.returns_home[variable.parameter]) continue;
    Grid grid;
    for (const Axis& axis : current->axes) {
      if (axis.parts == 1) continue;
      grid.block = axis.block;
      grid.parts.push_back(axis.parts);
    }
    if (std::ranges::count(grids, grid) == 0) grids.push_back(grid);
  }
  return grids;
}

Vector class_of(const WorkEstimate& workload, const std::vector<Grid>& grids) {
  Vector key = size_class(workload);
  for (const Grid& grid : grids) {
    key.push_back(-1 - grid.block);
    key.insert(key.end(), grid.parts.begin(), grid.parts.end());
  }
  return key;
}

std::vector<Alternative> alternatives_among(std::vector<int> numbers, const Choice& choice) {
  const auto seconds = [&](int c) { return std::max(1e-12, choice.candidates[c].cost.seconds); };
  std::ranges::stable_sort(numbers, {}, seconds);
  std::vector<Alternative> alternatives;
  for (const int c : numbers) alternatives.push_back({c, seconds(c) / seconds(numbers[0])});
  return alternatives;
}

/// Whether some alternative might beat the winner, since it would move less.
bool is_challenged(const Choice& choice) {
  const Candidate& best = choice.best();
  const auto own = std::ranges::find(choice.alternatives, choice.winner, &Alternative::candidate);
  if (own == choice.alternatives.end()) return false;
  return std::ranges::any_of(choice.alternatives, [&](const Alternative& alternative) {
    const double spare = (incumbents_margin * best.seconds()) - (best.cost.seconds * alternative.ratio / own->ratio);
    if (alternative.candidate == choice.winner || spare <= 0) return false;
    const Plan& plan = *choice.candidates[alternative.candidate].plan;
    const double plain = moving_seconds(choice, plan, place(plan, choice.workload));
    const std::optional<Placement> lazy = laziest_placement(choice, plan, plain);
    return (lazy ? moving_seconds(choice, plan, *lazy) : plain) < spare;
  });
}

/// The elements that are sure to be written, unless some read can see a value from before the call.
std::optional<isl::set> find_overwritten(const Program& program, const std::vector<Conflict>& conflicts, int variable) {
  std::optional<isl::set> written;
  for (int s = 0; s < std::ssize(program.statements); ++s) {
    for (const AccessId id : accesses_of(program, s)) {
      const Access& access = access_of(program, id);
      if (access.variable != variable) continue;
      if (access.is_write && !access.is_conditional)
        written = written ? written->unite(access.relation.range()) : access.relation.range();
      if (!access.is_write &&
          sees_old_values(program, conflicts, id, access.relation.domain().intersect_params(program.context)))
        return std::nullopt;
    }
  }
  return written;
}

}  // namespace

Planner::Planner(std::shared_ptr<const Program> program, int ranks, Settings settings)
    : program_(std::move(program)), ranks_(ranks), settings_(std::move(settings)) {}

Planner::Version& Planner::version(bool is_expanded) {
  if (versions_.contains(is_expanded)) return versions_.at(is_expanded);
  Version made{std::make_shared<Analysis>(with_named_quotients(prepare(*program_, settings_.float_mode, is_expanded)))};
  try {
    const IslBudget budget(program_->context.ctx(), 4 * isl_budget);
    made.conflicts = find_conflicts(made.analysis->program);
  } catch (const isl::exception&) {
    made.conflicts.reset();
  }
  return versions_.emplace(is_expanded, std::move(made)).first->second;
}

const Candidates& Planner::candidates_for(const Version& version, const WorkEstimate& workload,
                                          const InputDistributions& inputs) {
  const Program& program = version.analysis->program;
  const std::vector<Grid> grids = grids_of_views(program, inputs);
  Vector key = class_of(workload, grids);
  key.push_back(version.analysis == versions_.at(true).analysis ? 1 : 0);
  if (by_size_class_.contains(key)) return by_size_class_.at(key);
  if (by_size_class_.size() == most_size_classes) by_size_class_.clear();
  if (settings_.method == Method::automatic) {
    return by_size_class_[key] =
               stepwise_plans(version.analysis, *version.conflicts, workload, ranks_, settings_, grids);
  }
  try {
    const IslBudget budget(program.context.ctx(), 16 * isl_budget);
    dependences_ = find_dependences(program);
    const Mapping mapping =
        map_by_paper(program, dependences_, std::max(1, settings_.grid_dims), {.arrays = settings_.array_weights});
    return by_size_class_[key] = {
               {paper_plan(version.analysis, *version.conflicts, workload, ranks_, settings_, mapping)}};
  } catch (const Refusal& refusal) {
    throw with_dependences(refusal, *version.analysis, workload.sizes);
  } catch (const isl::exception&) {
    throw Refusal(fmt::format("the paper's procedure passed its budget on {}\n  leave the method open", program.name));
  }
}

void Planner::check(const std::shared_ptr<const Plan>& plan, const Version& version) {
  if (checked_.contains(plan)) return;
  const IslBudget budget(plan->program().context.ctx(), plan->grid_dims() == 0 ? 0 : 4 * isl_budget);
  // One tile on one rank has no order of steps. Its kernel checks the order within.
  check_plan(*plan, plan->grid_dims() == 0 ? std::vector<Conflict>{} : *version.conflicts);
  if (checked_.size() == 4 * most_size_classes) checked_.clear();
  checked_.insert(plan);
}

bool Planner::fits(const Candidate& candidate) const {
  return settings_.memory_cap == 0 || candidate.peak_bytes() <= static_cast<double>(settings_.memory_cap);
}

void Planner::pick_winner(Choice& choice, const Version& version, const Plan* incumbent) {
  const Program& program = version.analysis->program;
  const auto peak = [&](int c) { return choice.candidates[c].peak_bytes(); };
  double least_peak = peak(0);
  for (int c = 1; c < std::ssize(choice.candidates); ++c) least_peak = std::min(least_peak, peak(c));
  const double modest =
      std::max(1.4 * bytes_of(program, choice.workload, false) / ranks_, 1.15 * least_peak) + (40 * mebibyte);
  // A plan that holds much more than its share runs only if all the others are much slower, and if there is room.
  double fastest_modest = std::numeric_limits<double>::infinity();
  for (const Candidate& candidate : choice.candidates) {
    if (candidate.peak_bytes() <= modest) fastest_modest = std::min(fastest_modest, candidate.seconds());
  }
  const auto merit = [&](int c) {
    const Candidate& candidate = choice.candidates[c];
    const bool is_wasteful = peak(c) > modest && (!has_room(candidate, settings_) ||
                                                  price_of_thrift * candidate.seconds() >= fastest_modest);
    const double seconds = candidate.seconds() + surcharge_for_weights(*candidate.plan, candidate.cost, settings_);
    return std::tuple(is_wasteful,
                      seconds * risk_of(candidate) * (candidate.plan.get() == incumbent ? incumbents_margin : 1));
  };
  std::vector<int> order(choice.candidates.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, {}, merit);
  if (settings_.candidate >= std::ssize(order)) {
    throw Refusal(
        fmt::format("there is no candidate {}: {} has {} here, numbered from 0\n  `loopcast explain` lists them",
                    settings_.candidate, program.name, order.size()));
  }
  if (settings_.spreads) order = most_spread(order, choice);
  if (settings_.candidate >= 0) order = {settings_.candidate};
  order = on_fixed_grid(order, choice, settings_);

  for (const int c : std::vector(order)) {
    const std::shared_ptr<const Plan>& plan = choice.candidates[c].plan;
    if (!fits(choice.candidates[c])) continue;
    try {
      check(plan, version);
      choice.winner = choice.original = c;
      choice.reason = order.size() == 1 ? "it is the only candidate"
                                        : fmt::format("it is predicted to be the best of {} candidates", order.size());
      std::erase_if(order, [&](int other) {
        return other != c &&
               (settings_.spreads || !fits(choice.candidates[other]) || peak(other) > std::max(modest, peak(c)));
      });
      choice.alternatives = alternatives_among(order, choice);
      return;
    } catch (const Unplannable& reason) {
      if (order.size() == 1) throw;
      choice.notes.push_back(fmt::format("gave up {}: {}", plan->form, reason.what()));
    } catch (const isl::exception&) {
      if (order.size() == 1)
        throw Refusal(fmt::format("the check of {} passed its budget\n  let loopcast choose the plan", plan->form));
      choice.notes.push_back(fmt::format("gave up {}: its check passed the budget", plan->form));
    }
  }
  throw Refusal(
      fmt::format("no plan for {} fits the memory cap of {} bytes: the least needs {:.0f} on one rank\n  raise the "
                  "cap, or use more ranks",
                  program.name, settings_.memory_cap, peak(std::ranges::min(order, {}, peak))));
}

std::pair<Planner::Version*, Choice> Planner::compare(const Sizes& sizes, const InputDistributions& inputs,
                                                      const Plan* incumbent) {
  const auto least_peak = [](const Choice& choice) {
    return std::ranges::min_element(choice.candidates, {}, &Candidate::peak_bytes)->peak_bytes();
  };
  Version* chosen = &version(true);
  Choice choice = list_candidates(*chosen, sizes, inputs);
  const Program& program = chosen->analysis->program;
  const double given = bytes_of(program, choice.workload, false);
  const double room =
      settings_.memory_cap > 0 ? static_cast<double>(settings_.memory_cap) : (3 * given / ranks_) + (1024 * mebibyte);
  if (least_peak(choice) > room && bytes_of(program, choice.workload, true) > 0) {
    Choice plainer = list_candidates(version(false), sizes, inputs);
    if (least_peak(plainer) < least_peak(choice) &&
        least_seconds(plainer, settings_) <= price_of_thrift * least_seconds(choice, settings_)) {
      chosen = &version(false);
      choice = std::move(plainer);
      choice.notes.emplace_back("temporaries are not expanded: they would take too much memory");
    }
  }
  pick_winner(choice, *chosen, incumbent);
  return {chosen, std::move(choice)};
}

void Planner::impose(const Variant& variant, Choice& choice, Verdict& verdict) {
  if (std::ranges::count(choice.alternatives, variant.candidate, &Alternative::candidate) == 0) return;
  std::shared_ptr<const Plan> plan = choice.candidates[variant.candidate].plan;
  const bool is_stretched = variant.doublings != 0 && is_stretchable(*plan);
  try {
    if (is_stretched) {
      const auto [entry, is_new] = verdict.stretched.try_emplace({variant.candidate, variant.doublings});
      if (is_new)
        entry->second = stretched_plan(*plan, *verdict.version->conflicts, choice.workload, variant.doublings);
      plan = entry->second;
    }
    if (!plan) return;
    check(plan, *verdict.version);
  } catch (const Unplannable&) {
    return;
  } catch (const isl::exception&) {
    return;
  }
  Candidate candidate = costed(choice, plan, variant.shares);
  if (!fits(candidate)) return;
  choice.original = variant.candidate;
  choice.doublings = is_stretched ? variant.doublings : 0;
  choice.winner = is_stretched ? static_cast<int>(choice.candidates.size()) : variant.candidate;
  (is_stretched ? choice.candidates.emplace_back() : choice.candidates[choice.winner]) = std::move(candidate);
  choice.reason = "it is chosen by measurement";
  choice.notes.emplace_back("this plan is chosen by measurement, not by its predicted time");
}

Choice Planner::choose(const Sizes& sizes, const InputDistributions& inputs, const Variant& variant) {
  require_address_space();
  const Budget budget(settings_.method == Method::paper ? papers_budget : planning_budget);
  const Analysis& analysis = *version(true).analysis;
  const Vector key = class_of(WorkEstimate(analysis, sizes), grids_of_views(analysis.program, inputs));
  auto verdict = verdicts_.find(key);
  std::optional<Choice> choice;
  const Plan* incumbent = nullptr;
  if (verdict != verdicts_.end()) {
    const Choice& last = verdict->second.choice;
    incumbent = last.best().plan.get();
    choice = last;
    choice->workload = WorkEstimate(*verdict->second.version->analysis, sizes);
    choice->inputs = inputs;
    choice->candidates[last.winner] = costed(*choice, last.best().plan);
    choice->reason = "similar sizes have it already";
    const double drift = (1 + choice->workload.instances) / (1 + last.workload.instances);
    if (drift > most_drift || drift < 1 / most_drift || !fits(choice->best()) ||
        skews_far(*incumbent, choice->workload) || (variant.candidate < 0 && is_challenged(*choice)))
      choice.reset();
  }
  if (!choice) {
    auto [used, compared] = compare(sizes, inputs, incumbent);
    choice = compared;
    for (Candidate& candidate : compared.candidates) candidate = {candidate.plan};
    if (verdicts_.size() == most_size_classes && verdict == verdicts_.end()) verdicts_.clear();
    verdict = verdicts_.insert_or_assign(key, Verdict{used, std::move(compared)}).first;
  }
  impose(variant, *choice, verdict->second);
  return std::move(*choice);
}

Choice Planner::list_candidates(Version& version, const Sizes& sizes, const InputDistributions& inputs) {
  Choice choice{WorkEstimate(*version.analysis, sizes), ranks_, settings_.machine};
  choice.inputs = inputs;
  const bool has_work = !version.analysis->program.statements.empty();
  const bool is_papers = settings_.method == Method::paper && has_work;
  if (!version.conflicts) {
    if (is_papers)
      throw Refusal(fmt::format("the dependences of {} passed the budget\n  leave the method open", program_->name));
    choice.notes.emplace_back("the dependence analysis passed its budget, so the source's order runs on one rank");
  }

  if (!is_papers) {
    if (version.on_one_rank.size() == most_size_classes) version.on_one_rank.clear();
    std::shared_ptr<const Plan>& whole = version.on_one_rank[size_class(choice.workload)];
    if (!whole) whole = plan_on_one_rank(version.analysis, version.conflicts ? &*version.conflicts : nullptr);
    choice.candidates.push_back(costed(choice, whole));
  }
  const bool is_steered =
      is_papers || settings_.candidate > 0 || settings_.spreads || settings_.memory_cap > 0 || !settings_.grid.empty();
  const bool is_trivial = !is_steered && choice.best().seconds() < trivial_messages * settings_.machine.latency &&
                          choice.best().peak_bytes() < mebibyte;
  // One thread alone has a choice only if it could run in rounds.
  const bool has_choice = ranks_ * settings_.threads > 1 || bytes_of(version.analysis->program, choice.workload, true) >
                                                                (settings_.spreads ? 0 : 16 * mebibyte);
  if (has_work && version.conflicts && (is_papers || (has_choice && !is_trivial))) {
    const Candidates& found = candidates_for(version, choice.workload, inputs);
    for (const std::shared_ptr<const Plan>& plan : found.plans) choice.candidates.push_back(costed(choice, plan));
    choice.notes.insert(choice.notes.end(), found.notes.begin(), found.notes.end());
  }
  if (is_papers) choice.dependences = dependences_;
  return choice;
}

bool Planner::needs_values(const Choice& choice, int variable) {
  Version& used = version(choice.best().plan->analysis == version(true).analysis);
  const Program& program = used.analysis->program;
  try {
    const IslBudget budget(program.context.ctx(), isl_budget / 10);
    const auto [entry, is_new] = used.overwritten.try_emplace(variable);
    if (is_new && used.conflicts && is_written(program, variable))
      entry->second = find_overwritten(program, *used.conflicts, variable);
    if (!entry->second) return true;
    const isl::set written = substitute(*entry->second, program.sizes, choice.workload.sizes);
    isl::set all = isl::set::universe(written.space());
    for (int d = 0; d < program.variables[variable].rank; ++d) {
      const Interval& side = choice.workload.variables[variable][d];
      all = isl_call(isl_set_lower_bound_val, all, isl_dim_set, d, isl::val(all.ctx(), side.lo));
      all = isl_call(isl_set_upper_bound_val, all, isl_dim_set, d, isl::val(all.ctx(), side.hi - 1));
    }
    return !all.is_subset(written);
  } catch (const isl::exception&) {
    return true;
  }
}

}  // namespace loopcast
