#include <algorithm>
#include <stdexcept>

#include "runtime/api/nest_state.hpp"

namespace loopcast {
namespace detail {
namespace {

using Way = Operand::Way;

constexpr std::size_t most_known_calls = 64;
/// A larger copy of a view is freed after the call: the time to get the memory again matters less than the memory.
constexpr std::size_t largest_kept_copy = std::size_t{16} << 20;

/// 0 for an array that can take any placement for free.
std::uint64_t placement_digest(const Operand& operand) {
  return operand.array == nullptr || operand.array->is_blank ? 0 : operand.array->store.placement->digest;
}

/// A plan serves the placements that it was chosen for. It also serves those that it leaves behind: where it won
/// although it had to move an array, it wins all the more once the array is there.
bool serves(const KnownCall& call, const NestState& nest) {
  if (call.key != nest.key) return false;
  for (std::size_t position = 0; position < nest.operands.size(); ++position) {
    if (!call.wanted[position]) continue;
    const Operand& operand = nest.operands[position];
    const std::uint64_t now = placement_digest(operand);
    if (operand.first_use >= 0 || now == call.found[position]) continue;
    if (!operand.is_movable() || now != call.wanted[position]->digest) return false;
  }
  return true;
}

KnownCall plan(NestState& nest) {
  const std::size_t count = nest.operands.size();
  std::vector<Shape> shapes(count);
  for (std::size_t position = 0; position < count; ++position) {
    if (nest.operands[position].array != nullptr) shapes[position] = shape_as_passed(nest, static_cast<int>(position));
  }
  const auto start = std::chrono::steady_clock::now();
  const BoundProgram bound = nest.parsed.bind(nest.scalars, shapes);
  nest.statistics.map_seconds += seconds_since(start);

  std::vector<std::optional<Distribution>> current(count);
  std::vector<bool> returns_home(count);
  KnownCall call{nest.key, {}, nullptr, std::vector<PlacementPtr>(count)};
  for (std::size_t position = 0; position < count; ++position) {
    const ArrayState* array = nest.operands[position].array;
    call.found.push_back(placement_digest(nest.operands[position]));
    if (array == nullptr || array->is_blank) continue;
    const Placement& placement = *array->store.placement;
    if (placement.frame == bound.sizes.boxes[position]) current[position] = placement.distribution;
    returns_home[position] = array->is_view;
  }
  call.plan = nest.engine.plan(bound, current, returns_home);
  for (std::size_t position = 0; position < count; ++position) {
    const ArrayState* array = nest.operands[position].array;
    const ArrayNeeds& needs = call.plan->needs()[position];
    if (array == nullptr || !needs.is_accessed) continue;
    const Box frame = needs.distribution.box();
    if (volume(frame) < array->size || std::ranges::any_of(frame, [](const Interval& side) { return side.lo != 0; })) {
      throw std::logic_error("the plan does not place all of " + nest.parameters[position].name);
    }
    call.wanted[position] = place(needs.distribution, nest.runtime->channel->size());
  }
  return call;
}

Way choose_way(const NestState& nest, const KnownCall& call, std::size_t position) {
  const Operand& operand = nest.operands[position];
  const PlacementPtr& wanted = call.wanted[position];
  if (!wanted) return Way::unused;
  const Store& store = operand.array->store;
  if (operand.is_movable()) {
    return suits(store, *wanted, call.plan->needs()[position].margins) ? Way::in_place : Way::relocated;
  }
  // An Array that is passed twice will be where its first position wants it.
  if (!operand.array->is_view && call.wanted[operand.first_use]) {
    return call.wanted[operand.first_use]->digest == wanted->digest ? Way::in_place : Way::staged;
  }
  return suits(store, *wanted, {}) ? Way::in_place : Way::staged;
}

/// Gets all the memory that the arguments will need, while a failure can still leave them as they are.
void reserve(NestState& nest, const KnownCall& call) {
  for (std::size_t position = 0; position < nest.operands.size(); ++position) {
    Operand& operand = nest.operands[position];
    operand.way = choose_way(nest, call, position);
    if (operand.way == Way::unused || operand.way == Way::in_place) continue;
    const ArrayState& array = *operand.array;
    const PlacementPtr& wanted = call.wanted[position];
    const Shape& needed = call.plan->needs()[position].margins;
    if (operand.way == Way::staged && !array.is_blank && suits(operand.spare, *wanted, needed)) continue;
    // Margins only grow, or else two nests that take turns might keep on moving the array.
    Shape margins = needed;
    if (!array.is_view && suits(array.store, *wanted, {})) {
      margins.resize(array.store.margins.size());
      for (std::size_t d = 0; d < margins.size(); ++d) margins[d] = std::max(margins[d], array.store.margins[d]);
    }
    operand.spare = {};
    operand.spare = allocate(wanted, nest.runtime->channel->rank(), size_of(array.type), margins);
  }
}

/// Collective. Takes the arguments, puts their plan first in `known`, and reserves memory. A warm call does all
/// that within the one reduction by which the ranks agree on it.
const KnownCall& settle(NestState& nest, std::span<const Argument> arguments, bool will_run) {
  Channel& channel = *nest.runtime->channel;
  auto known = nest.known.end();
  channel.agree(
      [&] {
        const std::uint64_t digest = take_arguments(nest, arguments);
        known = std::ranges::find_if(nest.known, [&](const KnownCall& call) { return serves(call, nest); });
        if (known != nest.known.end()) reserve(nest, *known);
        return Digest(digest, will_run).value();
      },
      [&] { return describe_call(nest) + (will_run ? "" : " only to prepare it"); });
  if (known != nest.known.end()) {
    nest.known.splice(nest.known.begin(), nest.known, known);
    return nest.known.front();
  }
  std::list<KnownCall> fresh;
  channel.together([&] { reserve(nest, fresh.emplace_back(plan(nest))); });
  fresh.front().plan->connect();
  if (nest.known.size() == most_known_calls) nest.known.pop_back();
  nest.known.splice(nest.known.begin(), fresh);
  return nest.known.front();
}

/// Collective. Brings the arguments to where the plan wants them.
void move_in(NestState& nest, const KnownCall& call, bool will_run) {
  for (std::size_t position = 0; position < nest.operands.size(); ++position) {
    Operand& operand = nest.operands[position];
    if (operand.way != Way::relocated && (operand.way != Way::staged || !will_run)) continue;
    ArrayState& array = *operand.array;
    const bool keeps_values = !will_run || call.plan->needs()[position].needs_values;
    if (keeps_values && !array.is_blank) nest.runtime->mover.move(array.store, operand.spare, array.size);
    if (operand.way == Way::relocated) array.store = std::exchange(operand.spare, {});
  }
}

/// Collective.
void run(NestState& nest, const KnownCall& call) {
  for (std::size_t position = 0; position < nest.operands.size(); ++position) {
    const Operand& operand = nest.operands[position];
    ArrayStorage& storage = nest.storage[position];
    storage.patch.data = nullptr;
    if (operand.way == Way::unused) continue;
    const bool is_staged = operand.way == Way::staged;
    storage.patch = is_staged ? operand.spare.patch : operand.array->store.patch;
    storage.may_write_margins = is_staged || !(operand.array->is_constant || operand.is_shared);
    if (call.plan->needs()[position].is_written) operand.array->is_blank = false;
  }
  call.plan->run(nest.scalars, nest.storage);
  for (std::size_t position = 0; position < nest.operands.size(); ++position) {
    const Operand& operand = nest.operands[position];
    if (operand.way == Way::staged && call.plan->needs()[position].is_written) {
      nest.runtime->mover.move(operand.spare, operand.array->store, operand.array->size);
    }
  }
}

/// Collective.
void perform(NestState& nest, std::span<const Argument> arguments, bool will_run) {
  try {
    const KnownCall& call = settle(nest, arguments, will_run);
    move_in(nest, call, will_run);
    if (will_run) run(nest, call);
  } catch (...) {
    for (Operand& operand : nest.operands) operand.spare = {};
    throw as_error(std::current_exception());
  }
  for (Operand& operand : nest.operands) {
    if (operand.spare.buffer.size() > largest_kept_copy) operand.spare = {};
  }
}

}  // namespace

NestState::NestState(std::shared_ptr<RuntimeState> shared, Source sealed, ParsedNest nest, Settings chosen)
    : runtime(std::move(shared)),
      source(std::move(sealed)),
      parsed(std::move(nest)),
      settings(std::move(chosen)),
      engine(runtime->channel, settings),
      scalars(parsed.parameters().size()),
      operands(scalars.size()),
      storage(scalars.size()) {
  for (const Parameter& parameter : parsed.parameters()) {
    parameters.push_back({parameter.name, element_type_of(parameter.type), parameter.rank, parameter.is_written});
  }
}

const ParsedNest& parsed_nest_of(const Nest& nest) {
  return Internals::state(nest).parsed;
}

const Source& source_of(const Nest& nest) {
  return Internals::state(nest).source;
}

}  // namespace detail

Nest::Nest(std::shared_ptr<detail::NestState> state) : state_(std::move(state)) {}

void Nest::call(const Argument* arguments, std::size_t count) const {
  const Traffic& traffic = state_->runtime->channel->traffic();
  const Traffic before = traffic;
  reset_peak_bytes();
  detail::perform(*state_, {arguments, count}, true);
  Statistics& last = state_->statistics;
  last.bytes_sent = traffic.bytes_sent - before.bytes_sent;
  last.bytes_received = traffic.bytes_received - before.bytes_received;
  last.messages_sent = traffic.messages_sent - before.messages_sent;
  last.peak_bytes = static_cast<std::int64_t>(peak_bytes());
}

void Nest::prepare(const std::vector<Argument>& arguments) const {
  detail::perform(*state_, arguments, false);
}

const std::string& Nest::name() const {
  return state_->parsed.name();
}

const std::vector<Nest::Parameter>& Nest::parameters() const {
  return state_->parameters;
}

Nest::Statistics Nest::statistics() const {
  Statistics figures = state_->statistics;
  const PlanningTimes times = state_->engine.times();
  figures.map_seconds += times.map;
  figures.compile_seconds += times.compile;
  return figures;
}

std::string Nest::explain(Format format) const {
  const detail::NestState& nest = *state_;
  const Explanation explanation = detail::guarded([&] {
    if (!nest.known.empty()) return with_quotes(nest.known.front().plan->explanation(nest.settings), nest.source);
    return with_quotes(loopcast::explain(nest.parsed.general_program(), nest.runtime->channel->size(), nest.settings),
                       nest.source);
  });
  return format == Format::json ? explanation.json : explanation.text;
}

}  // namespace loopcast
