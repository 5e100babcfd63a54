#include <algorithm>
#include <cstdio>
#include <new>

#include "mapper/driver/preview.hpp"
#include "runtime/api/nest_state.hpp"
#include "support/float_guard.hpp"

namespace loopcast::detail {
namespace {

using Way = Operand::Way;

constexpr std::size_t most_known_calls = 64;
/// A larger copy of a view is freed after the call: the time to get the memory again matters less than the memory.
constexpr std::size_t largest_kept_copy = std::size_t{16} << 20;

/// The bytes of a rank, were they even. So all ranks get the same answer.
std::size_t share_of(const Store& store) {
  const Ownership& ownership = *store.ownership;
  std::size_t holders = 1;
  for (std::size_t d = 0; ownership.distribution && d < ownership.frame.size(); ++d)
    holders *= ownership.distribution->axes[d].parts;
  return volume(ownership.frame) * store.patch.element_size / holders;
}

/// An array that keeps its layout may yet be seen in the plan's frame, if that only splits its first dimension.
void see_in_rows(Operand& operand, const Ownership& wanted, int rank) {
  const Store& store = *operand.store;
  if (!operand.array->keeps_layout || store.ownership->frame == wanted.frame) return;
  Operand::InRows& rows = operand.in_rows;
  if (rows.of.ownership != store.ownership || rows.of.patch != store.patch || rows.frame != wanted.frame)
    rows = {{store.ownership, store.patch}, wanted.frame, in_rows(store, wanted.frame, rank)};
  if (rows.store) operand.store = &*rows.store;
}

Way choose_way(NestState& nest, const KnownCall& call, std::size_t position) {
  Operand& operand = nest.operands[position];
  const OwnershipPtr& wanted = call.wanted[position];
  if (!wanted) return Way::unused;
  see_in_rows(operand, *wanted, nest.runtime->channel->rank());
  const Store& store = *operand.store;
  const bool may_get_margins =
      operand.first_use < 0 && !operand.array->is_view && &store == &operand.array->store && suits(store, *wanted, {});
  if (operand.is_movable() || may_get_margins) {
    return suits(store, *wanted, call.plan->needs()[position].margins) ? Way::in_place : Way::relocated;
  }
  // An Array that is passed twice will be where its first position wants it.
  if (!operand.array->keeps_layout && operand.first_use >= 0 && call.wanted[operand.first_use]) {
    return call.wanted[operand.first_use]->digest == wanted->digest ? Way::in_place : Way::staged;
  }
  return suits(store, *wanted, {}) ? Way::in_place : Way::staged;
}

/// Whether both deal out the same dimensions of one frame.
bool is_cut_alike(const Ownership& first, const Ownership& second) {
  if (first.frame != second.frame || !first.distribution || !second.distribution) return first.digest == second.digest;
  return std::ranges::equal(first.distribution->axes, second.distribution->axes, {}, &Axis::parts, &Axis::parts);
}

bool has_spare(const Operand& operand, const KnownCall& call, std::size_t position) {
  return !operand.array->is_blank && suits(operand.spare, *call.wanted[position], call.plan->needs()[position].margins);
}

/// Gets all the memory that the arguments will need, while a failure can still leave them as they are.
void reserve(NestState& nest, const KnownCall& call, bool will_run) {
  for (std::size_t position = 0; position < nest.operands.size(); ++position) {
    Operand& operand = nest.operands[position];
    operand.way = choose_way(nest, call, position);
    if (operand.way == Way::unused || operand.way == Way::in_place) continue;
    const ArrayState& array = *operand.array;
    const OwnershipPtr& wanted = call.wanted[position];
    const Shape& needed = call.plan->needs()[position].margins;
    if (operand.way == Way::staged && has_spare(operand, call, position)) continue;
    // Margins only grow, or else two nests that take turns might keep on moving the array.
    Shape margins = needed;
    if (!array.is_view && operand.way == Way::relocated && array.store.ownership &&
        is_cut_alike(*array.store.ownership, *wanted)) {
      margins.resize(array.store.margins.size());
      for (std::size_t d = 0; d < margins.size(); ++d) margins[d] = std::max(margins[d], array.store.margins[d]);
    }
    operand.spare = {};
    operand.spare = allocate(wanted, nest.runtime->channel->rank(), size_of(array.type), margins);
  }
  if (will_run) call.plan->reserve();
}

/// Whether a region can run as it has before, with no new memory. Then nothing can fail on some ranks alone.
bool is_warm(NestState& nest, const KnownCall& call) {
  if (is_due_to_claim(nest, call) || !call.plan->is_warm()) return false;
  for (std::size_t position = 0; position < nest.operands.size(); ++position) {
    Operand& operand = nest.operands[position];
    operand.way = choose_way(nest, call, position);
    if (operand.way == Way::relocated) return false;
    if (operand.way == Way::staged && !has_spare(operand, call, position)) return false;
  }
  return true;
}

/// Collective. Takes the arguments, puts their plan first in `known`, and reserves memory. A warm call does all
/// that within the one reduction by which the ranks agree on it.
KnownCall& settle(NestState& nest, std::span<const Argument> arguments, bool will_run) {
  Channel& channel = *nest.runtime->channel;
  auto known = nest.known.end();
  if (nest.is_region) {
    take_arguments(nest, arguments);
    known = find_known_call(nest);
    if (known != nest.known.end() && is_warm(nest, *known)) {
      nest.known.splice(nest.known.begin(), nest.known, known);
      return nest.known.front();
    }
  }
  bool claims = false;
  channel.agree(
      [&] {
        const std::uint64_t digest = take_arguments(nest, arguments);
        known = find_known_call(nest);
        claims = known != nest.known.end() && is_due_to_claim(nest, *known);
        if (known != nest.known.end() && !claims) reserve(nest, *known, will_run);
        return Digest(digest, will_run).value();
      },
      [&] { return describe_call(nest) + (will_run ? "" : " only to prepare it"); });
  if (known != nest.known.end() && !claims) {
    nest.known.splice(nest.known.begin(), nest.known, known);
    return nest.known.front();
  }
  nest.runtime->meter->turn_to(Phase::planning);
  if (claims) known->lost_seconds = -1;
  KnownCall planned = plan_call(nest, claims ? known->plan->summary()->regret_seconds : 0);
  std::list<KnownCall> fresh;
  channel.together([&] { reserve(nest, fresh.emplace_back(std::move(planned)), will_run); });
  if (nest.known.size() == most_known_calls) nest.known.pop_back();
  nest.known.splice(nest.known.begin(), fresh);
  return nest.known.front();
}

/// Collective. A plan that is only on trial must not make a call fail, as it could by needing more memory.
KnownCall& settle_or_end_trial(NestState& nest, std::span<const Argument> arguments, bool will_run) {
  try {
    return settle(nest, arguments, will_run);
  } catch (const Error& error) {
    if (error.kind() != Error::Kind::failure ||
        !nest.runtime->adapter->give_up(std::string("a call failed: ") + error.what()))
      throw;
  }
  for (Operand& operand : nest.operands) operand.spare = {};
  return settle(nest, arguments, will_run);
}

/// Collective. Brings the arguments to where the plan wants them.
void move_in(NestState& nest, KnownCall& call, bool will_run) {
  for (std::size_t position = 0; position < nest.operands.size(); ++position) {
    Operand& operand = nest.operands[position];
    if (operand.way != Way::relocated && (operand.way != Way::staged || !will_run)) continue;
    ArrayState& array = *operand.array;
    const bool keeps_values = !will_run || call.plan->needs()[position].needs_values;
    if (keeps_values && !array.is_blank && !array.holds_nothing)
      move_argument(nest, call, position, *operand.store, operand.spare);
    if (operand.way == Way::relocated) array.store = std::exchange(operand.spare, {});
  }
}

/// Collective.
void run(NestState& nest, KnownCall& call) {
  for (std::size_t position = 0; position < nest.operands.size(); ++position) {
    const Operand& operand = nest.operands[position];
    ArrayStorage& storage = nest.storage[position];
    storage.patch.data = nullptr;
    if (operand.way == Way::unused) continue;
    const bool is_staged = operand.way == Way::staged;
    storage.patch = is_staged ? operand.spare.patch : operand.store->patch;
    storage.may_write_margins = is_staged || !(operand.array->is_constant || operand.is_shared);
    if (call.plan->needs()[position].is_written) operand.array->is_blank = false;
  }
  nest.runtime->meter->turn_to(Phase::packing);
  try {
    call.plan->run(nest.scalars, nest.storage, *nest.runtime->meter);
  } catch (const std::bad_alloc&) {
    throw;  // an Error would need memory for its message
  } catch (...) {
    report_to_mpi(nest, as_error(std::current_exception()).what());
    throw;
  }
  for (std::size_t position = 0; position < nest.operands.size(); ++position) {
    const Operand& operand = nest.operands[position];
    if (operand.way == Way::unused || !call.plan->needs()[position].is_written) continue;
    if (operand.way == Way::staged) move_argument(nest, call, position, operand.spare, *operand.store);
    if (operand.is_window()) operand.window.close(operand.array->store);
  }
}

/// Collective. Lets the adapter learn from a call. `start` and `settled` are the ledger before it and before its run.
void observe(NestState& nest, const KnownCall& call, const Ledger& start, const Ledger& settled) {
  RuntimeState& runtime = *nest.runtime;
  Ledger& ledger = *nest.ledger;
  ++ledger.calls;
  ledger.predicted_seconds += call.plan->summary()->predicted_seconds;
  if (!runtime.adapter->is_on()) return;
  std::optional<FloatGuard> same_on_all_ranks;
  if (std::fegetround() != FE_TONEAREST) same_on_all_ranks.emplace(FloatGuard::Rounding::standard);
  const auto since_settled = [&](Phase phase) { return ledger.in(phase)-settled.in(phase); };
  const double busy = since_settled(Phase::computing) + since_settled(Phase::packing);
  Timing timing{call.has_run ? 0 : std::max(1e-9, settled.in(Phase::planning)-start.in(Phase::planning)),
                busy + since_settled(Phase::waiting) + since_settled(Phase::redistribution), busy};
  if (runtime.edit_timing) runtime.edit_timing(*call.plan->summary(), timing);
  if (!runtime.adapter->record(nest.tuning_key, call.plan->summary(), timing)) return;
  Adapter& adapter = *runtime.adapter;
  Channel& channel = *runtime.channel;
  const std::vector<int>& grid_positions = runtime.context->topology.grid_positions;
  channel.reduce_all(adapter.times(grid_positions[channel.rank()]), Reduction::max);
  channel.reduce_all(adapter.speeds(), Reduction::sum);
  if (const std::optional<std::int64_t> busy = adapter.review())
    adapter.move_boundaries(channel.gather_all({*busy}), grid_positions);
}

/// Collective.
void perform(NestState& nest, std::span<const Argument> arguments, bool will_run) {
  const FloatGuard guard(FloatGuard::Rounding::callers);
  Meter& meter = *nest.runtime->meter;
  const Ledger start = *nest.ledger;
  meter.begin(*nest.ledger, Phase::waiting);
  try {
    KnownCall& call = settle_or_end_trial(nest, arguments, will_run);
    meter.turn_to(Phase::packing);
    const Ledger settled = *nest.ledger;
    move_in(nest, call, will_run);
    if (will_run) run(nest, call);
    if (will_run || nest.is_region) note_use(nest, call);
    meter.book();
    if (will_run) observe(nest, call, start, settled);
    call.has_run = call.has_run || will_run;
  } catch (const std::bad_alloc&) {
    // One that the ranks have agreed on would be an Error by now.
    for (Operand& operand : nest.operands) operand.spare = {};
    report_to_mpi(nest, "out of memory");
    throw as_error(std::current_exception());
  } catch (...) {
    for (Operand& operand : nest.operands) operand.spare = {};
    throw as_error(std::current_exception());
  }
  for (Operand& operand : nest.operands) {
    const Store& spare = operand.spare;
    if (spare.ownership && share_of(spare) > largest_kept_copy) operand.spare = {};
  }
}

}  // namespace

NestState::NestState(std::shared_ptr<RuntimeState> shared, Source sealed, const ParsedNest& nest, Settings chosen)
    : Callable(std::move(shared), std::move(sealed), nest, std::move(chosen)),
      parsed(nest),
      ledger(&runtime->meter->ledgers[parsed.name()]),
      scalars(parsed.parameters().size()),
      operands(scalars.size()),
      storage(scalars.size()) {}

void NestState::perform(std::span<const Argument> arguments, bool will_run) {
  detail::perform(*this, arguments, will_run);
}

OneTimeWork NestState::one_time_work() const {
  const double compiling = engine ? engine->compile_seconds() : 0;
  return {planning_seconds - compiling, compiling};
}

Explanation NestState::explanation() const {
  if (!known.empty()) return with_quotes(known.front().plan->explanation(), source);
  return with_quotes(explain(parsed.general_program(), runtime->channel->size(), settings), source);
}

}  // namespace loopcast::detail
