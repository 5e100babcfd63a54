#include "mapper/candidates/ranking.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <numeric>

#include "mapper/candidates/candidates.hpp"
#include "mapper/cost/weights.hpp"
#include "support/refusal.hpp"

namespace loopcast {
namespace {

/// The share of a host's memory that plans may count on.
constexpr double usable_memory = 0.7;

/// A factor on the predicted time of a plan that is spread unevenly. It loses most if arithmetic is slower than the
/// model thinks, so it must win by a margin. So must one with reductions, at which all ranks wait for the slowest, and
/// the paper's form.
double risk_of(const Candidate& candidate) {
  const Plan& plan = *candidate.plan;
  if (plan.grid_dims() == 0) return 1;
  return 1 + (plan.has_reductions() ? 0.03 : 0) + (plan.mapping.schedule.empty() ? 0 : papers_margin) +
         (0.25 * std::clamp(candidate.cost.in_shares(candidate.cost.longest_chain) - 1, 0.0, 2.0));
}

/// Under the memory cap, or without one, on a host that has the fullest ranks.
bool has_room(const Candidate& candidate, const Settings& settings) {
  if (settings.memory_cap > 0) return is_under_cap(candidate, settings);
  std::vector<Cost::Rank> fullest = candidate.cost.ranks;
  std::ranges::sort(fullest, std::greater{}, &Cost::Rank::peak_bytes);
  double bytes = 0;
  int left = settings.host.ranks;
  for (const Cost::Rank& rank : fullest) {
    bytes += rank.peak_bytes * std::min(left, rank.count);
    left -= std::min(left, rank.count);
  }
  return bytes <= usable_memory * static_cast<double>(settings.host.bytes);
}

/// The most that a rank holds in a plan that counts as modest.
double modest_bytes(const Choice& choice) {
  const double least = std::ranges::min_element(choice.candidates, {}, &Candidate::peak_bytes)->peak_bytes();
  const double given = bytes_of(choice.candidates[0].plan->program(), choice.workload, false);
  return std::max(1.4 * given / choice.ranks, 1.15 * least) + (40 * mebibyte);
}

/// How many ranks have work, and whether it is a plan for several.
std::pair<int, bool> spread_of(const Candidate& candidate) {
  int ranks = 0;
  for (const Cost::Rank& rank : candidate.cost.ranks) ranks += rank.instances > 0 ? rank.count : 0;
  return {ranks, candidate.plan->grid_dims() > 0};
}

}  // namespace

double bytes_of(const Program& program, const WorkEstimate& workload, bool temporaries) {
  double bytes = 0;
  for (int v = 0; v < std::ssize(program.variables); ++v) {
    if ((program.variables[v].parameter < 0) == temporaries) bytes += workload.bytes_of(program, v);
  }
  return bytes;
}

bool is_under_cap(const Candidate& candidate, const Settings& settings) {
  return settings.memory_cap == 0 || candidate.peak_bytes() <= static_cast<double>(settings.memory_cap);
}

double least_seconds(const Choice& choice, const Settings& settings) {
  double least = std::numeric_limits<double>::infinity();
  for (const Candidate& candidate : choice.candidates) {
    if (has_room(candidate, settings)) least = std::min(least, candidate.seconds());
  }
  return least;
}

void require_candidate(const Settings& settings, std::ptrdiff_t count, const std::string& nest) {
  if (settings.candidate < count) return;
  throw Refusal(
      fmt::format("there is no candidate {}: {} has {} here, numbered from 0\n  `loopcast explain` lists them",
                  settings.candidate, nest, count));
}

std::vector<int> ranked(const Choice& choice, const Settings& settings, const Plan* incumbent) {
  require_candidate(settings, std::ssize(choice.candidates), choice.candidates[0].plan->program().name);
  if (settings.candidate >= 0) return {settings.candidate};

  // A plan that holds much more than its share runs only if all the others are much slower, and if there is room.
  const double modest = modest_bytes(choice);
  double fastest_modest = std::numeric_limits<double>::infinity();
  for (const Candidate& candidate : choice.candidates) {
    if (candidate.peak_bytes() <= modest) fastest_modest = std::min(fastest_modest, candidate.seconds());
  }
  const auto merit = [&](int c) {
    const Candidate& candidate = choice.candidates[c];
    const bool fills_cap = settings.memory_cap > 0 && candidate.plan->choices.keeps_constants;
    const bool is_wasteful =
        candidate.peak_bytes() > modest && !fills_cap &&
        (!has_room(candidate, settings) || price_of_thrift * candidate.seconds() >= fastest_modest);
    const double seconds = candidate.seconds() + surcharge_for_weights(*candidate.plan, candidate.cost, settings);
    return std::tuple(is_wasteful,
                      seconds * risk_of(candidate) * (candidate.plan.get() == incumbent ? incumbents_margin : 1));
  };
  std::vector<int> order(choice.candidates.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, {}, merit);
  if (settings.spreads)
    std::ranges::stable_sort(order, std::greater{}, [&](int c) { return spread_of(choice.candidates[c]); });
  return order;
}

std::vector<Alternative> alternatives_among(std::vector<int> numbers, const Choice& choice, const Settings& settings) {
  const double most_bytes = std::max(modest_bytes(choice), choice.best().peak_bytes());
  std::erase_if(numbers, [&](int c) {
    const Candidate& other = choice.candidates[c];
    return c != choice.winner && (settings.spreads || c == choice.staying || !is_under_cap(other, settings) ||
                                  other.peak_bytes() > most_bytes);
  });
  const auto seconds = [&](int c) { return std::max(1e-12, choice.candidates[c].cost.seconds); };
  std::ranges::stable_sort(numbers, {}, seconds);
  std::vector<Alternative> alternatives;
  for (const int c : numbers) alternatives.push_back({c, seconds(c) / seconds(numbers[0])});
  return alternatives;
}

double ideal_share(const Choice& choice) {
  const auto seconds = [&](int c) { return choice.candidates[c].own_seconds * risk_of(choice.candidates[c]); };
  double least = seconds(choice.winner);
  for (const Alternative& alternative : choice.alternatives) least = std::min(least, seconds(alternative.candidate));
  return least > 0 ? least / seconds(choice.winner) : 1;
}

bool is_challenged(const Choice& choice) {
  const Candidate& best = choice.best();
  const auto own = std::ranges::find(choice.alternatives, choice.winner, &Alternative::candidate);
  if (own == choice.alternatives.end()) return false;
  return std::ranges::any_of(choice.alternatives, [&](const Alternative& alternative) {
    const double spare = (incumbents_margin * best.seconds()) - (best.cost.seconds * alternative.ratio / own->ratio);
    if (alternative.candidate == choice.winner || spare <= 0) return false;
    const Plan& plan = *choice.candidates[alternative.candidate].plan;
    const double plain = moving_seconds(choice, plan, place(plan, choice.workload));
    const std::optional<Placement> lazy = laziest_placement(choice, plan, plain, Others::move);
    return (lazy ? moving_seconds(choice, plan, *lazy) : plain) < spare;
  });
}

}  // namespace loopcast
