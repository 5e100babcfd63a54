#include "runtime/plans/code_store.hpp"

#include <algorithm>

#include "jit/schedule/stage_tile.hpp"
#include "runtime/plans/encoding.hpp"
#include "support/stopwatch.hpp"

namespace loopcast {
namespace {

constexpr std::size_t most_linked_plans = 16;

/// The kernels and then the schedule are dealt out in turn to the ranks of one kind.
PlanCode compile_share(const QueuedPlan::Outcome& outcome, const std::vector<std::int64_t>& kinds, int rank) {
  const Plan& plan = *outcome.choice.best().plan;
  const auto peers = is_simulated() ? 1 : static_cast<int>(std::ranges::count(kinds, kinds[rank]));
  const auto first = static_cast<int>(std::count(kinds.begin(), kinds.begin() + rank, kinds[rank]));
  PlanCode code;
  for (int s = first; s < std::ssize(plan.stages); s += peers) {
    const StageTile stage = tile_of(plan, s, outcome.typical[s]);
    code.kernels[s] = compile_kernel(stage.program, stage.tile);
  }
  if (std::ssize(plan.stages) % peers == first) code.schedule = compile_schedule(plan.lowered);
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
