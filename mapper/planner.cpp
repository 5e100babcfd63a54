#include "mapper/planner.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <bit>
#include <numeric>

#include "mapper/check/check.hpp"
#include "mapper/cost/weights.hpp"
#include "mapper/explain/refusals.hpp"
#include "mapper/prepare/prepare.hpp"
#include "mapper/prepare/quotients.hpp"
#include "mapper/search/paper.hpp"
#include "mapper/support/refusal.hpp"

namespace loopcast {
namespace {

constexpr double mebibyte = 1 << 20;
constexpr std::size_t most_size_classes = 16;
/// A call that takes no longer on one rank than this many messages is not worth a search.
constexpr double trivial_messages = 4;

double bytes_of(const Program& program, const Profile& profile, bool temporaries) {
  double bytes = 0;
  for (int v = 0; v < std::ssize(program.variables); ++v) {
    if ((program.variables[v].parameter < 0) == temporaries) bytes += profile.bytes_of(program, v);
  }
  return bytes;
}

/// Sizes within a factor of two share their candidates, and so their machine code. Counts of time steps matter less.
Vector size_class(const Profile& profile) {
  if (profile.statements.empty()) return {};
  Vector key{profile.heaviest};
  const Profile::Work& work = profile.statements[profile.heaviest];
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

const Distribution* current_of(const Whereabouts& whereabouts, const Variable& variable) {
  const bool is_known = variable.parameter >= 0 && variable.parameter < std::ssize(whereabouts.current) &&
                        whereabouts.current[variable.parameter];
  return is_known ? &*whereabouts.current[variable.parameter] : nullptr;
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

const Candidates& Planner::candidates_for(const Version& version, const Profile& profile,
                                          const Whereabouts& whereabouts) {
  const Program& program = version.analysis->program;
  Vector key = size_class(profile);
  key.push_back(version.analysis == versions_.at(true).analysis ? 1 : 0);
  std::vector<Grid> grids;
  for (int v = 0; v < std::ssize(program.variables); ++v) {
    const Distribution* current = current_of(whereabouts, program.variables[v]);
    if (current == nullptr || !whereabouts.returns_home[program.variables[v].parameter]) continue;
    Grid grid;
    for (const Axis& axis : current->axes) {
      if (axis.parts == 1) continue;
      grid = {grid.parts, axis.block};
      grid.parts.push_back(axis.parts);
      key.insert(key.end(), {-axis.parts, axis.block});
    }
    if (std::ranges::count(grids, grid) == 0) grids.push_back(grid);
  }
  if (by_size_class_.contains(key)) return by_size_class_.at(key);
  if (by_size_class_.size() == most_size_classes) by_size_class_.clear();
  if (settings_.method == Method::automatic) {
    return by_size_class_[key] =
               stepwise_plans(version.analysis, *version.conflicts, profile, ranks_, settings_, grids);
  }
  try {
    const IslBudget budget(program.context.ctx(), 16 * isl_budget);
    dependences_ = find_dependences(program);
    const Mapping mapping =
        map_by_paper(program, dependences_, std::max(1, settings_.grid_dims), {.arrays = settings_.array_weights});
    return by_size_class_[key] = {
               {paper_plan(version.analysis, *version.conflicts, profile, ranks_, settings_, mapping)}};
  } catch (const Refusal& refusal) {
    throw with_dependences(refusal, *version.analysis, profile.sizes);
  } catch (const isl::exception&) {
    throw Refusal(fmt::format("the paper's procedure passed its budget on {}\n  leave the method open", program.name));
  }
}

void Planner::add_candidate(Choice& choice, const std::shared_ptr<const Plan>& plan,
                            const Whereabouts& whereabouts) const {
  const Program& program = plan->program();
  const auto moving = [&](const Placement& placement) {
    double seconds = 0;
    for (int v = 0; v < std::ssize(program.variables); ++v) {
      const Variable& variable = program.variables[v];
      const Distribution* current = current_of(whereabouts, variable);
      if (current == nullptr || current->box() != choice.profile.variables[v]) continue;
      const int trips = whereabouts.returns_home[variable.parameter] && is_written(program, v) ? 2 : 1;
      seconds +=
          trips * moving_seconds(*current, placement.homes[v], size_of(variable.type), ranks_, settings_.machine);
    }
    return seconds;
  };
  const auto costed = [&](const Placement& placement) {
    const double effort = 1500 + (16.0 * ranks_);
    return Candidate{plan, placement, estimate(*plan, placement, choice.profile, ranks_, settings_.machine, effort),
                     moving(placement)};
  };
  Candidate best = costed(place(*plan, choice.profile));
  std::optional<Placement> laziest;
  for (int v = 0; v < std::ssize(program.variables) && best.moving_seconds > 0; ++v) {
    const Distribution* current = current_of(whereabouts, program.variables[v]);
    std::optional<Placement> around =
        current != nullptr ? place_around(*plan, choice.profile, v, *current) : std::nullopt;
    if (around && moving(*around) < (laziest ? moving(*laziest) : best.moving_seconds)) laziest = std::move(around);
  }
  if (laziest)
    best = std::min(best, costed(*laziest),
                    [](const Candidate& a, const Candidate& b) { return a.seconds() < b.seconds(); });
  choice.candidates.push_back(std::move(best));
}

void Planner::pick_winner(Choice& choice, const Version& version) {
  const Program& program = version.analysis->program;
  const auto peak = [&](int c) { return choice.candidates[c].cost.most(&Cost::Rank::peak_bytes); };
  // A plan that holds much more than its share runs only if all do, or if the others pass the memory cap.
  double least_peak = peak(0);
  for (int c = 1; c < std::ssize(choice.candidates); ++c) least_peak = std::min(least_peak, peak(c));
  const double modest =
      std::max(1.4 * bytes_of(program, choice.profile, false) / ranks_, 1.15 * least_peak) + (40 * mebibyte);
  const auto merit = [&](int c) {
    const Candidate& candidate = choice.candidates[c];
    const double seconds = candidate.seconds() + surcharge_for_weights(*candidate.plan, candidate.cost, settings_);
    return std::tuple(peak(c) > modest, seconds * std::max(1.0, peak(c) / modest) * risk_of(candidate));
  };
  std::vector<int> order(choice.candidates.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, {}, merit);
  if (settings_.candidate >= std::ssize(order)) {
    throw Refusal(
        fmt::format("there is no candidate {}: {} has {} here, numbered from 0\n  `loopcast explain` lists them",
                    settings_.candidate, program.name, order.size()));
  }
  if (settings_.candidate >= 0) order = {settings_.candidate};
  order = on_fixed_grid(order, choice, settings_);

  for (const int c : order) {
    const std::shared_ptr<const Plan>& plan = choice.candidates[c].plan;
    if (settings_.memory_cap > 0 && peak(c) > static_cast<double>(settings_.memory_cap)) continue;
    try {
      const IslBudget budget(program.context.ctx(), plan->grid_dims() == 0 ? 0 : 4 * isl_budget);
      // One tile on one rank has no order of steps. Its kernel checks the order within.
      if (!checked_.contains(plan))
        check_plan(*plan, plan->grid_dims() == 0 ? std::vector<Conflict>{} : *version.conflicts);
      if (checked_.size() == 4 * most_size_classes) checked_.clear();
      checked_.insert(plan);
      choice.winner = c;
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

Choice Planner::choose(const Sizes& sizes, const Whereabouts& whereabouts) {
  const auto least_peak = [](const Choice& choice) {
    const auto peak = [](const Candidate& candidate) { return candidate.cost.most(&Cost::Rank::peak_bytes); };
    return peak(std::ranges::min(choice.candidates, {}, peak));
  };
  Version* chosen = &version(true);
  Choice choice = list_candidates(*chosen, sizes, whereabouts);
  const Program& program = chosen->analysis->program;
  const double given = bytes_of(program, choice.profile, false);
  const double room =
      settings_.memory_cap > 0 ? static_cast<double>(settings_.memory_cap) : (3 * given / ranks_) + (1024 * mebibyte);
  if (least_peak(choice) > room && bytes_of(program, choice.profile, true) > 0) {
    Choice plainer = list_candidates(version(false), sizes, whereabouts);
    if (least_peak(plainer) < least_peak(choice)) {
      chosen = &version(false);
      choice = std::move(plainer);
      choice.notes.emplace_back("temporaries are not expanded: they would take too much memory");
    }
  }
  pick_winner(choice, *chosen);
  return choice;
}

Choice Planner::list_candidates(Version& version, const Sizes& sizes, const Whereabouts& whereabouts) {
  Choice choice{Profile(*version.analysis, sizes), ranks_, settings_.machine};
  const bool has_work = !version.analysis->program.statements.empty();
  const bool is_papers = settings_.method == Method::paper && has_work;
  if (!version.conflicts) {
    if (is_papers)
      throw Refusal(fmt::format("the dependences of {} passed the budget\n  leave the method open", program_->name));
    choice.notes.emplace_back("the dependence analysis passed its budget, so the source's order runs on one rank");
  }

  if (!is_papers) {
    if (version.on_one_rank.size() == most_size_classes) version.on_one_rank.clear();
    std::shared_ptr<const Plan>& whole = version.on_one_rank[size_class(choice.profile)];
    if (!whole) whole = plan_on_one_rank(version.analysis, version.conflicts ? &*version.conflicts : nullptr);
    add_candidate(choice, whole, whereabouts);
  }
  const bool is_steered = is_papers || settings_.candidate > 0 || settings_.block > 0 || settings_.memory_cap > 0 ||
                          !settings_.grid.empty();
  const bool is_trivial = !is_steered && choice.best().seconds() < trivial_messages * settings_.machine.latency &&
                          choice.best().cost.most(&Cost::Rank::peak_bytes) < mebibyte;
  // One rank alone has a choice only if it could run in rounds.
  const bool has_choice = ranks_ > 1 || bytes_of(version.analysis->program, choice.profile, true) >
                                            (settings_.block > 0 ? 0 : 16 * mebibyte);
  if (has_work && version.conflicts && (is_papers || (has_choice && !is_trivial))) {
    const Candidates& found = candidates_for(version, choice.profile, whereabouts);
    for (const std::shared_ptr<const Plan>& plan : found.plans) add_candidate(choice, plan, whereabouts);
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
    const isl::set written = substitute(*entry->second, program.sizes, choice.profile.sizes);
    isl::set all = isl::set::universe(written.space());
    for (int d = 0; d < program.variables[variable].rank; ++d) {
      const Interval& side = choice.profile.variables[variable][d];
      all = isl_call(isl_set_lower_bound_val, all, isl_dim_set, d, isl::val(all.ctx(), side.lo));
      all = isl_call(isl_set_upper_bound_val, all, isl_dim_set, d, isl::val(all.ctx(), side.hi - 1));
    }
    return !all.is_subset(written);
  } catch (const isl::exception&) {
    return true;
  }
}

}  // namespace loopcast
