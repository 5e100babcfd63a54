#include "mapper/candidates/refinement.hpp"

#include <algorithm>
#include <array>
#include <limits>

#include "mapper/candidates/grids.hpp"
#include "mapper/cost/cost.hpp"

namespace loopcast {
namespace {

constexpr std::size_t most_starts = 3;
/// A start may be so many times as slow as the best, and a move must gain this much.
constexpr double widest_lead = 3;
constexpr double least_gain = 1.02;
constexpr int most_plans_from_a_start = 10;
/// A plan is left as it is if it loses less than this share of its time to messages, waiting and slower kernels.
constexpr double least_loss = 0.1;
/// The lengths of cyclic blocks. The longer ones suit register tiles.
constexpr std::array<std::int64_t, 11> blocks{2, 4, 8, 24, 48, 72, 96, 144, 192, 288, 384};

/// Changes a decomposition, or says that it cannot.
using Move = std::function<bool(Decomposition&)>;

int least_factor(int number) {
  int factor = 2;
  while (factor < number && number % factor != 0) ++factor;
  return factor;
}

std::int64_t next_block(std::int64_t block, bool grows) {
  const auto* const next = grows ? std::ranges::upper_bound(blocks, block) : std::ranges::lower_bound(blocks, block);
  if (next == (grows ? blocks.end() : blocks.begin())) return block;
  return grows ? *next : next[-1];
}

/// In groups that undo each other, so that the search need not try the others once one has gained.
std::vector<std::vector<Move>> moves_from(const Plan& plan, const WorkEstimate& workload) {
  std::vector<std::vector<Move>> groups;
  const auto add_both_ways = [&](const auto& move) {
    groups.push_back({[=](Decomposition& next) { return move(next, true); },
                      [=](Decomposition& next) { return move(next, false); }});
  };
  const bool is_pipelined = std::ranges::any_of(plan.stages, &Stage::pipeline);
  if (plan.grid.block > 0) {
    add_both_ways([](Decomposition& next, bool grows) {
      return std::exchange(next.grid.block, next_block(next.grid.block, grows)) != next.grid.block;
    });
  }
  if (is_pipelined) {
    add_both_ways([](Decomposition& next, bool grows) { return (next.choices.stretch *= grows ? 2 : 0.5) > 0; });
  }
  if (plan.choices.time_depth > 0) {
    add_both_ways([steps = time_steps(workload)](Decomposition& next, bool grows) {
      std::int64_t& depth = next.choices.time_depth;
      const std::int64_t before = std::exchange(depth, std::min(steps, grows ? 2 * depth : ceil_div(depth, 2)));
      return depth != before;
    });
  }
  for (int g = 1; g < plan.grid_dims(); ++g) {
    add_both_ways([g](Decomposition& next, bool grows) {
      int& from = next.grid.parts[grows ? g - 1 : g];
      const int factor = least_factor(from);
      from /= factor;
      next.grid.parts[grows ? g : g - 1] *= factor;
      return from > 1;
    });
  }
  // This comes last, since fewer ranks also gain where only the steps are too short.
  groups.push_back({[](Decomposition& next) {
    int& longest = *std::ranges::max_element(next.grid.parts);
    return (longest /= 2) > 1;
  }});
  return groups;
}

struct Priced {
  std::shared_ptr<const Plan> plan;
  double seconds = 0;
};

}  // namespace

Plans refined(const Plans& candidates, const WorkEstimate& workload, int ranks, const Settings& settings,
              const std::function<std::shared_ptr<const Plan>(const Decomposition&)>& build) {
  double least_computing = std::numeric_limits<double>::infinity();
  const auto priced = [&](const std::shared_ptr<const Plan>& plan, Precision precision) {
    const Placement placement = on_hosts(place(*plan, workload), settings.machine.ranks_per_host, false);
    const Cost cost = estimate(*plan, placement, workload, ranks, settings.machine, precision);
    least_computing = std::min(least_computing, cost.computing_seconds);
    return Priced{plan, cost.seconds};
  };
  const auto loses = [&](const Priced& plan) { return 1 - (least_computing / ranks / plan.seconds) >= least_loss; };
  std::vector<Priced> starts;
  for (const std::shared_ptr<const Plan>& plan : candidates) {
    if (plan->in_rounds.empty() && plan->work_before.empty()) starts.push_back(priced(plan, Precision::rough));
  }
  std::ranges::stable_sort(starts, {}, &Priced::seconds);
  if (starts.empty() || !loses(starts[0])) return {};
  starts.resize(std::min(starts.size(), most_starts));
  Plans found;
  double least_seconds = starts[0].seconds;
  for (const Priced& start : starts) {
    if (start.seconds > widest_lead * least_seconds) break;
    // The gains are smaller than the errors of a rough estimate.
    Priced best = priced(start.plan, Precision::close);
    int plans_left = most_plans_from_a_start;
    const auto gains = [&](const Move& move) {
      Decomposition next = *best.plan;
      const std::shared_ptr<const Plan> plan = loses(best) && move(next) && plans_left-- > 0 ? build(next) : nullptr;
      if (!plan) return false;
      Priced other = priced(plan, Precision::close);
      if (other.seconds * least_gain > best.seconds) return false;
      best = std::move(other);
      return true;
    };
    for (const std::vector<Move>& group : moves_from(*start.plan, workload)) {
      const auto move = std::ranges::find_if(group, gains);
      while (move != group.end() && gains(*move)) continue;
    }
    if (best.plan != start.plan) found.push_back(best.plan);
    least_seconds = std::min(least_seconds, best.seconds);
  }
  return found;
}

}  // namespace loopcast
