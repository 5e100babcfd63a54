#include "runtime/plans/code_store.hpp"

#include <algorithm>
#include <numeric>

#include "jit/schedule/stage_tile.hpp"
#include "runtime/plans/encoding.hpp"
#include "support/stopwatch.hpp"

namespace loopcast {
namespace {

constexpr std::size_t most_linked_plans = 16;

/// About how long a stage's kernel takes to compile, beside that of one plain statement.
double effort_of(const Plan& plan, int stage) {
  constexpr double contraction = 6;
  constexpr double recurrence = 3;
  const TileInstances& tile = plan.tiles[stage];
  double effort = 0;
  for (const auto& [s, instances] : tile.instances) {
    const auto is_own = [&](const Conflict& each) {
      return each.source.statement == s && each.sink.statement == s && !each.is_reorderable;
    };
    effort += plan.analysis->contractions[s].empty() ? (instances.tuple_dim() == 0 ? 0.2 : 1) : contraction;
    effort += instances.tuple_dim() > 1 && std::ranges::any_of(tile.conflicts, is_own) ? recurrence : 0;
  }
  return effort;
}

/// By stage, and last for the schedule, which of so many ranks compiles it. The longest go first, each to the rank with
/// the least so far.
std::vector<int> compilers_of(const Plan& plan, int ranks) {
  std::vector<double> efforts;
  for (int s = 0; s < std::ssize(plan.stages); ++s) efforts.push_back(effort_of(plan, s));
  efforts.push_back(0);
  std::vector<int> order(efforts.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, std::greater{}, [&](int piece) { return efforts[piece]; });
  std::vector<double> loads(std::min<std::size_t>(ranks, efforts.size()));
  std::vector<int> compilers(efforts.size());
  for (const int piece : order) {
    compilers[piece] = static_cast<int>(std::ranges::min_element(loads) - loads.begin());
    loads[compilers[piece]] += efforts[piece];
  }
  return compilers;
}

/// The ranks of one kind share the work.
PlanCode compile_share(const QueuedPlan::Outcome& outcome, const std::vector<std::int64_t>& kinds, int rank) {
  const Plan& plan = *outcome.choice.best().plan;
  const auto peers = is_simulated() ? 1 : static_cast<int>(std::ranges::count(kinds, kinds[rank]));
  const auto me = static_cast<int>(std::count(kinds.begin(), kinds.begin() + rank, kinds[rank]));
  const std::vector<int> compilers = compilers_of(plan, peers);
  PlanCode code;
  for (int s = 0; s < std::ssize(plan.stages); ++s) {
    if (compilers[s] != me) continue;
    const StageTile stage = tile_of(plan, s, outcome.typical[s]);
    code.kernels[s] = compile_kernel(stage.program, stage.tile);
  }
  if (compilers.back() == me) code.schedule = compile_schedule(plan.lowered);
  return code;
}

CodeByKind united(const std::vector<std::string>& shares) {
  CodeByKind all;
  for (const std::string& share : shares) {
    for (auto& [kind, code] : decode<CodeByKind>(share)) {
      all[kind].kernels.merge(code.kernels);
      if (code.schedule) all[kind].schedule = std::move(code.schedule);
    }
  }
  return all;
}

}  // namespace

std::shared_ptr<const CompiledPlan> CodeStore::find(const std::string& key) {
  const auto known = std::ranges::find(linked_, key, &decltype(linked_)::value_type::first);
  if (known != linked_.end()) {
    linked_.splice(linked_.begin(), linked_, known);
    return known->second;
  }
  const Stopwatch watch(seconds_);
  const std::optional<std::string> encoded = context_.cache.load(key);
  return encoded ? link_own(key, *encoded) : nullptr;
}

std::shared_ptr<const CompiledPlan> CodeStore::compile(const CallPlan& plan, const QueuedPlan::Outcome* outcome) {
  const Stopwatch watch(seconds_);
  Channel& channel = *context_.channel;
  const std::vector<std::int64_t>& kinds = context_.topology.kinds;
  std::string encoded;
  channel.together([&] {
    encoded = encode(CodeByKind{
        {kinds[channel.rank()], outcome != nullptr ? compile_share(*outcome, kinds, channel.rank()) : PlanCode{}}});
  });
  const std::vector<std::string> shares = channel.gather(encoded);
  channel.together_on_root([&] { encoded = encode(united(shares)); });
  channel.broadcast(encoded, 0);
  std::shared_ptr<const CompiledPlan> code = link_own(plan.code_key, encoded);
  context_.cache.store(plan.code_key, fmt::format("code of {}: {}", plan.summary.nest, plan.summary.form), encoded);
  return code;
}

std::shared_ptr<const CompiledPlan> CodeStore::link_own(const std::string& key, const std::string& encoded) {
  decltype(linked_) fresh;
  context_.channel->together([&] {
    const PlanCode own = decode<CodeByKind>(encoded).at(context_.topology.kinds[context_.channel->rank()]);
    const auto code = std::make_shared<CompiledPlan>();
    if (own.schedule) code->schedule = link(*own.schedule);
    for (const auto& entry : own.kernels) code->kernels.push_back(link(entry.second));
    fresh.emplace_back(key, code);
  });
  if (linked_.size() == most_linked_plans) linked_.pop_back();
  linked_.splice(linked_.begin(), fresh);
  return linked_.front().second;
}

}  // namespace loopcast
