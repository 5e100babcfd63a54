// From the arguments of a call to its plan.

#include <algorithm>
#include <stdexcept>

#include "runtime/api/nest_state.hpp"
#include "support/float_guard.hpp"
#include "support/stopwatch.hpp"

namespace loopcast::detail {
namespace {

/// 0 for an array that can take any ownership for free.
std::uint64_t ownership_digest(const Operand& operand) {
  return operand.array == nullptr || operand.array->is_blank ? 0 : operand.array->store.ownership->digest;
}

/// A plan serves the ownerships that it was chosen for. It also serves those that it leaves behind: where it won
/// although it had to move an array, it wins all the more once the array is there. A variant moves any `Array`.
bool serves(const KnownCall& call, const NestState& nest, const Variant& variant) {
  if (call.key != nest.key || call.variant != variant) return false;
  for (std::size_t position = 0; position < nest.operands.size(); ++position) {
    if (!call.wanted[position]) continue;
    const Operand& operand = nest.operands[position];
    const std::uint64_t now = ownership_digest(operand);
    if (operand.first_use >= 0 || now == call.found[position]) continue;
    if (!operand.is_movable() || (variant.candidate < 0 && now != call.wanted[position]->digest)) return false;
  }
  return true;
}

bool is_spread_view(const Operand& operand) {
  return operand.array != nullptr && operand.array->is_view && operand.array->size > 1 &&
         !operand.array->store.ownership->is_replicated;
}

Request request_of(const NestState& nest) {
  const std::size_t count = nest.operands.size();
  Request request{nest.integers.values,
                  std::vector<Shape>(count),
                  std::vector<std::optional<Distribution>>(count),
                  std::vector<bool>(count),
                  nest.runtime->adapter->variant_for(nest.tuning_key),
                  std::ranges::none_of(nest.operands, is_spread_view)};
  const bool is_permuted = request.may_be_permuted && nest.runtime->context->permuted;
  for (std::size_t position = 0; position < count; ++position) {
    const ArrayState* array = nest.operands[position].array;
    if (array == nullptr) continue;
    request.shapes[position] = shape_as_passed(nest, static_cast<int>(position));
    if (array->is_blank || (request.variant.candidate >= 0 && !array->is_view)) continue;
    const Ownership& ownership = *array->store.ownership;
    if (ownership.is_permuted == is_permuted) request.current[position] = ownership.distribution;
    request.returns_home[position] = array->is_view;
  }
  return request;
}

OwnershipPtr wanted_ownership(const NestState& nest, const Request& request, const ArrayNeeds& needs,
                              std::size_t position) {
  const ArrayState* array = nest.operands[position].array;
  if (array == nullptr || !needs.is_accessed) return nullptr;
  const Box frame = needs.distribution.box();
  if (volume(frame) < array->size || std::ranges::any_of(frame, [](const Interval& side) { return side.lo != 0; }))
    throw std::logic_error("the plan does not place all of " + nest.parameters[position].name);
  const MachineContext& context = *nest.runtime->context;
  return request.may_be_permuted && context.permuted
             ? place_permuted(needs.distribution, context.topology.grid_positions)
             : place(needs.distribution, context.channel->size());
}

/// Collective.
void start_engine(NestState& nest) {
  RuntimeState& runtime = *nest.runtime;
  if (!runtime.context) {
    Site site;
    runtime.channel->together([&] { site = runtime.site(runtime.channel->size()); });
    runtime.context = std::make_unique<MachineContext>(runtime.channel, site, runtime.settings,
                                                       runtime.is_machine_fixed, runtime.journal);
    reset_peak_bytes();  // the calibration's memory is no part of a call's
  }
  std::unique_ptr<Engine> engine;
  runtime.channel->together([&] {
    engine = std::make_unique<Engine>(*runtime.context, runtime.journal, nest.source, nest.parsed, nest.settings);
  });
  nest.engine = std::move(engine);
}

}  // namespace

std::list<KnownCall>::iterator find_known_call(NestState& nest) {
  const Variant& variant = nest.runtime->adapter->variant_for(nest.tuning_key);
  return std::ranges::find_if(nest.known, [&](const KnownCall& call) { return serves(call, nest, variant); });
}

KnownCall plan_call(NestState& nest) {
  const FloatGuard guard(FloatGuard::Rounding::standard);
  const Stopwatch watch(nest.planning_seconds);
  RuntimeState& runtime = *nest.runtime;
  if (!nest.engine) start_engine(nest);
  Request request;
  runtime.channel->together([&] { request = request_of(nest); });
  if (runtime.adapter->tunes() && !runtime.adapter->knows(nest.tuning_key)) {
    if (std::optional<Variant> fastest = nest.engine->recall(request)) {
      runtime.adapter->adopt(nest.tuning_key, std::move(*fastest));
      request = request_of(nest);
    }
  }

  KnownCall call{nest.key, {}, request.variant, nest.engine->plan(request)};
  runtime.channel->together([&] {
    for (std::size_t position = 0; position < nest.operands.size(); ++position) {
      call.found.push_back(ownership_digest(nest.operands[position]));
      call.wanted.push_back(wanted_ownership(nest, request, call.plan->needs()[position], position));
    }
  });
  call.plan->connect();
  return call;
}

}  // namespace loopcast::detail
