// From the arguments of a call to its plan.

#include <algorithm>
#include <stdexcept>

#include "runtime/api/nest_state.hpp"
#include "support/float_guard.hpp"
#include "support/stopwatch.hpp"

namespace loopcast::detail {
namespace {

/// A claim must beat the one that stands by this factor, and lapses once its nest has missed so many calls.
constexpr double claim_margin = 1.25;
constexpr int claim_calls = 256;
/// Less regret than this share of a call, or than these seconds, is within the error of the predictions.
constexpr double least_regret = 0.2;
constexpr double least_regret_seconds = 2e-6;

bool is_blank(const Operand& operand) {
  return operand.array->is_blank && !operand.is_window();
}

bool is_used_by_others(const NestState& nest, const Operand& operand) {
  return operand.array != nullptr && operand.is_movable() && !is_blank(operand) && operand.array->users.last >= 0 &&
         operand.array->users.last != nest.number;
}

/// A variant moves any `Array` once. If another nest then moves it again, the variant gives way: otherwise the two
/// would take turns for ever.
bool gives_way(const NestState& nest) {
  return !nest.runtime->adapter->has_new_variant(nest.tuning_key) &&
         std::ranges::any_of(nest.operands, [&](const Operand& operand) { return is_used_by_others(nest, operand); });
}

Passing passing_of(const Operand& operand) {
  const ArrayState& array = *operand.array;
  Passing passing{operand.is_alias ? operand.first_use : -1, operand.is_transposed(),
                  operand.is_window() ? operand.store->ownership->frame[0].hi : 0, array.shape};
  if (operand.store != &array.store || !array.store.ownership) return passing;
  passing.frame.clear();
  for (const Interval& side : array.store.ownership->frame) passing.frame.push_back(side.hi);
  return passing;
}

/// An array without values can take any ownership for free. Only a shape that an earlier nest has found in it counts.
std::uint64_t ownership_digest(const Operand& operand) {
  if (operand.array == nullptr) return 0;
  const OwnershipPtr& ownership = operand.store->ownership;
  if (!is_blank(operand)) return ownership->digest;
  return ownership && ownership->frame.size() > operand.array->box.size() ? Digest(passing_of(operand).frame).value()
                                                                          : 0;
}

/// A plan serves the ownerships that it was chosen for. It also serves those that it leaves behind: where it won
/// although it had to move an array, it wins all the more once the array is there.
bool serves(const KnownCall& call, const NestState& nest, const Variant& variant, bool moves_any) {
  if (call.key != nest.key || call.variant != variant) return false;
  for (std::size_t position = 0; position < nest.operands.size(); ++position) {
    if (!call.wanted[position]) continue;
    const Operand& operand = nest.operands[position];
    const std::uint64_t now = ownership_digest(operand);
    if (operand.first_use >= 0 || (now == call.found[position] && (moves_any || variant.candidate < 0))) continue;
    const OwnershipPtr& held = operand.store->ownership;
    if (is_blank(operand) && call.found[position] == 0 && held && held->frame == call.wanted[position]->frame &&
        (moves_any || variant.candidate < 0))
      continue;
    if (!operand.is_movable() ? now != call.found[position] : !moves_any && now != call.wanted[position]->digest)
      return false;
  }
  return true;
}

bool is_spread_view(const Operand& operand) {
  return operand.array != nullptr && operand.array->keeps_layout && operand.array->size > 1 && !operand.is_window() &&
         !operand.array->store.ownership->is_replicated;
}

Request request_of(const NestState& nest, bool moves_freely) {
  const std::size_t count = nest.operands.size();
  Request request{nest.integers.values,
                  std::vector<Shape>(count),
                  std::vector<Passing>(count),
                  std::vector<std::optional<Distribution>>(count),
                  std::vector<bool>(count),
                  std::vector<bool>(count),
                  gives_way(nest) ? Variant{} : nest.runtime->adapter->variant_for(nest.tuning_key),
                  std::ranges::none_of(nest.operands, is_spread_view)};
  // Equal grids have their ranks in the same order, so the planner can compare their distributions by position.
  const auto is_comparable = [&](const Ownership& ownership) {
    return request.may_be_permuted ? ownership.is_permuted || !nest.runtime->context->is_scattered
                                   : !ownership.is_permuted;
  };
  for (std::size_t position = 0; position < count; ++position) {
    const Operand& operand = nest.operands[position];
    if (operand.array == nullptr) continue;
    request.shapes[position] = shape_as_passed(nest, static_cast<int>(position));
    request.passings[position] = passing_of(operand);
    const bool stays = operand.array->keeps_layout || operand.is_window();
    if (is_blank(operand) || ((moves_freely || request.variant.candidate >= 0) && !stays)) continue;
    const Ownership& ownership = *operand.store->ownership;
    if (is_comparable(ownership)) request.current[position] = ownership.distribution;
    request.returns_home[position] = stays;
    request.is_shared[position] = is_used_by_others(nest, operand);
  }
  return request;
}

OwnershipPtr wanted_ownership(const NestState& nest, const PlannedCall& plan, std::size_t position) {
  const ArrayNeeds& needs = plan.needs()[position];
  const ArrayState* array = nest.operands[position].array;
  if (array == nullptr || !needs.is_accessed) return nullptr;
  const Box frame = needs.distribution.box();
  if (volume(frame) < size_seen(nest.operands[position]) ||
      std::ranges::any_of(frame, [](const Interval& side) { return side.lo != 0; }))
    throw std::logic_error("the plan does not place all of " + nest.parameters[position].name);
  return plan.positions != nullptr ? place_permuted(needs.distribution, *plan.positions)
                                   : place(needs.distribution, nest.runtime->channel->size());
}

/// Collective.
void start_engine(NestState& nest) {
  RuntimeState& runtime = *nest.runtime;
  context_of(runtime);
  std::unique_ptr<Engine> engine;
  runtime.channel->together([&] {
    engine = std::make_unique<Engine>(*runtime.context, runtime.journal, nest.source, nest.parsed, nest.settings);
  });
  nest.engine = std::move(engine);
}

}  // namespace

std::list<KnownCall>::iterator find_known_call(NestState& nest) {
  const Variant& variant = nest.runtime->adapter->variant_for(nest.tuning_key);
  const auto find = [&](const Variant& wanted, bool moves_any) {
    return std::ranges::find_if(nest.known,
                                [&](const KnownCall& call) { return serves(call, nest, wanted, moves_any); });
  };
  if (variant.candidate < 0 || !gives_way(nest)) return find(variant, variant.candidate >= 0);
  const auto in_place = find(variant, false);
  return in_place != nest.known.end() ? in_place : find({}, false);
}

// The future is unknown, so a call is taken to recur as often again as it has. Once it has lost as much as a move
// costs, it moves its arrays, and the other nests follow the data. They may claim it back only if they lose more in
// each call. So the claims on an array only grow, and a cycle of nests settles.
bool is_due_to_claim(const NestState& nest, const KnownCall& call) {
  const PlanSummary& summary = *call.plan->summary();
  if (call.lost_seconds <= summary.moving_seconds) return false;
  return std::ranges::none_of(nest.operands, [&](const Operand& operand) {
    if (operand.array == nullptr) return false;
    const ArrayState::Users& users = operand.array->users;
    return users.claimant != nest.number && users.calls_since_claimant < claim_calls &&
           claim_margin * users.claim_seconds > summary.regret_seconds;
  });
}

void note_use(NestState& nest, KnownCall& call) {
  const PlanSummary& summary = *call.plan->summary();
  bool can_move = false;
  for (std::size_t position = 0; position < nest.operands.size(); ++position) {
    if (!call.wanted[position] || !nest.operands[position].is_movable()) continue;
    ArrayState::Users& users = nest.operands[position].array->users;
    users.last = nest.number;
    users.calls_since_claimant =
        users.claimant == nest.number ? 0 : std::min(claim_calls, users.calls_since_claimant + 1);
    can_move = true;
  }
  if (can_move && call.lost_seconds >= 0 &&
      summary.regret_seconds > std::max(least_regret_seconds, least_regret * summary.predicted_seconds))
    call.lost_seconds += summary.regret_seconds;
}

KnownCall plan_call(NestState& nest, double claim_seconds) {
  const FloatGuard guard(FloatGuard::Rounding::standard);
  const Stopwatch watch(nest.planning_seconds);
  RuntimeState& runtime = *nest.runtime;
  if (!nest.engine) start_engine(nest);
  Request request;
  runtime.channel->together([&] {
    request = request_of(nest, claim_seconds > 0);
    if (!nest.is_region) nest.require_parallel({nest.scalars, request.shapes}, nest.tuning_key);
  });
  if (runtime.adapter->tunes() && !runtime.adapter->knows(nest.tuning_key)) {
    if (std::optional<Variant> fastest = nest.engine->recall(request)) {
      runtime.adapter->adopt(nest.tuning_key, std::move(*fastest));
      request = request_of(nest, claim_seconds > 0);
    }
  }

  KnownCall call{nest.key, {}, request.variant, nest.engine->plan(request)};
  runtime.channel->together([&] {
    for (std::size_t position = 0; position < nest.operands.size(); ++position) {
      call.found.push_back(ownership_digest(nest.operands[position]));
      const Operand& operand = nest.operands[position];
      call.wanted.push_back(wanted_ownership(nest, *call.plan, position));
      if (claim_seconds <= 0 || !call.wanted.back() || !operand.is_movable()) continue;
      call.found.back() = call.wanted.back()->digest;
      operand.array->users = {operand.array->users.last, nest.number, claim_seconds};
      call.lost_seconds = -1;
    }
  });
  call.plan->connect();
  return call;
}

}  // namespace loopcast::detail
