// From the arguments of a call to its plan.

#include <algorithm>
#include <stdexcept>

#include "runtime/api/nest_state.hpp"
#include "support/float_guard.hpp"
#include "support/stopwatch.hpp"

namespace loopcast::detail {
namespace {

/// 0 for an array that can take any placement for free.
std::uint64_t placement_digest(const Operand& operand) {
  return operand.array == nullptr || operand.array->is_blank ? 0 : operand.array->store.placement->digest;
}

/// A plan serves the placements that it was chosen for. It also serves those that it leaves behind: where it won
/// although it had to move an array, it wins all the more once the array is there. A variant moves any `Array`.
bool serves(const KnownCall& call, const NestState& nest, const Variant& variant) {
  if (call.key != nest.key || call.variant != variant) return false;
  for (std::size_t position = 0; position < nest.operands.size(); ++position) {
    if (!call.wanted[position]) continue;
    const Operand& operand = nest.operands[position];
    const std::uint64_t now = placement_digest(operand);
    if (operand.first_use >= 0 || now == call.found[position]) continue;
    if (!operand.is_movable() || (variant.candidate < 0 && now != call.wanted[position]->digest)) return false;
  }
  return true;
}

bool is_spread_view(const Operand& operand) {
  return operand.array != nullptr && operand.array->is_view && operand.array->size > 1 &&
         !operand.array->store.placement->is_replicated;
}

Request request_of(const NestState& nest) {
  const std::size_t count = nest.operands.size();
  Request request{nest.integers.values,
                  std::vector<Shape>(count),
                  std::vector<std::optional<Distribution>>(count),
                  std::vector<bool>(count),
                  nest.runtime->adapter->variant_for(nest.habit),
                  std::ranges::none_of(nest.operands, is_spread_view)};
  const bool is_seated = request.may_be_seated && nest.runtime->venue->seated;
  for (std::size_t position = 0; position < count; ++position) {
    const ArrayState* array = nest.operands[position].array;
    if (array == nullptr) continue;
    request.shapes[position] = shape_as_passed(nest, static_cast<int>(position));
    if (array->is_blank || (request.variant.candidate >= 0 && !array->is_view)) continue;
    const Placement& placement = *array->store.placement;
    if (placement.is_seated == is_seated) request.current[position] = placement.distribution;
    request.returns_home[position] = array->is_view;
  }
  return request;
}

PlacementPtr wanted_placement(const NestState& nest, const Request& request, const ArrayNeeds& needs,
                              std::size_t position) {
  const ArrayState* array = nest.operands[position].array;
  if (array == nullptr || !needs.is_accessed) return nullptr;
  const Box frame = needs.distribution.box();
  if (volume(frame) < array->size || std::ranges::any_of(frame, [](const Interval& side) { return side.lo != 0; }))
    throw std::logic_error("the plan does not place all of " + nest.parameters[position].name);
  const Venue& venue = *nest.runtime->venue;
  return request.may_be_seated && venue.seated ? place_on_seats(needs.distribution, venue.topology.seats)
                                               : place(needs.distribution, venue.channel->size());
}

/// Collective.
void start_engine(NestState& nest) {
  RuntimeState& runtime = *nest.runtime;
  if (!runtime.venue) {
    Site site;
    runtime.channel->together([&] { site = runtime.site(runtime.channel->size()); });
    runtime.venue =
        std::make_unique<Venue>(runtime.channel, site, runtime.settings, runtime.is_machine_fixed, runtime.journal);
    reset_peak_bytes();  // the calibration's memory is no part of a call's
  }
  std::unique_ptr<Engine> engine;
  runtime.channel->together([&] {
    engine = std::make_unique<Engine>(*runtime.venue, runtime.journal, nest.source, nest.parsed, nest.settings);
  });
  nest.engine = std::move(engine);
}

}  // namespace

std::list<KnownCall>::iterator find_known_call(NestState& nest) {
  const Variant& variant = nest.runtime->adapter->variant_for(nest.habit);
  return std::ranges::find_if(nest.known, [&](const KnownCall& call) { return serves(call, nest, variant); });
}

KnownCall plan_call(NestState& nest) {
  const FloatGuard guard(FloatGuard::Rounding::standard);
  const Stopwatch watch(nest.planning_seconds);
  RuntimeState& runtime = *nest.runtime;
  if (!nest.engine) start_engine(nest);
  Request request;
  runtime.channel->together([&] { request = request_of(nest); });
  if (runtime.adapter->tunes() && !runtime.adapter->knows(nest.habit)) {
    if (std::optional<Variant> fastest = nest.engine->recall(request)) {
      runtime.adapter->adopt(nest.habit, std::move(*fastest));
      request = request_of(nest);
    }
  }

  KnownCall call{nest.key, {}, request.variant, nest.engine->plan(request)};
  runtime.channel->together([&] {
    for (std::size_t position = 0; position < nest.operands.size(); ++position) {
      call.found.push_back(placement_digest(nest.operands[position]));
      call.wanted.push_back(wanted_placement(nest, request, call.plan->needs()[position], position));
    }
  });
  call.plan->connect();
  return call;
}

}  // namespace loopcast::detail
