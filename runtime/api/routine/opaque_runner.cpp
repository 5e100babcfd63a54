#include "runtime/api/routine/opaque_runner.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "jit/codegen/opaque.hpp"
#include "jit/orc/identity.hpp"
#include "runtime/array/shape.hpp"
#include "runtime/transport/combine.hpp"
#include "support/float_guard.hpp"
#include "support/stopwatch.hpp"

namespace loopcast::detail {
namespace {

using control::OpaqueCall;
using Kind = control::Share::Kind;
using Mode = OpaqueCall::Mode;

constexpr std::size_t most_arrangements = 512;

/// Folds the bytes of all ranks into those of rank 0, in the order of the ranks.
template <class Fold>
void fold_to_first(Channel& channel, std::byte* own, std::byte* other, std::size_t bytes, const Fold& fold) {
  Requests requests;
  for (int step = 1; step < channel.size(); step *= 2) {
    if (channel.rank() % (2 * step) != 0) {
      channel.send(channel.rank() - step, own, bytes, requests);
      return wait(requests);
    }
    if (channel.rank() + step >= channel.size()) continue;
    channel.receive(channel.rank() + step, other, bytes, requests);
    wait(requests);
    fold();
  }
}

control::Part part_of(const Patch& patch, const std::optional<Region>& region) {
  control::Part part;
  if (!region) return part;
  Shape corner;
  for (std::size_t d = 0; d < region->size(); ++d) {
    part.first[d] = corner.emplace_back((*region)[d].lo);
    part.count[d] = (*region)[d].size();
    part.stride[d] = patch.strides[d];
  }
  part.data = address_of(patch, corner);
  return part;
}

bool is_private(const OpaqueCall::Array& array) {
  return array.kind == Kind::scratch || array.kind == Kind::sum;
}

}  // namespace

control::OpaqueFunction OpaqueRunner::compiled(const OpaqueCall& call) {
  control::OpaqueKernel& kernel = *call.kernel;
  if (!kernel.compiled) {
    const FloatGuard guard(FloatGuard::Rounding::standard);
    runtime_.meter->turn_to(Phase::planning);
    MachineContext& context = context_of(runtime_);
    const Stopwatch watch(compile_seconds);
    // Ranks that repeat each other's work must get the same bits, whatever their processors.
    const bool may_fuse = call.mode == Mode::parallel && runtime_.settings.float_mode == FloatMode::relaxed;
    const std::vector<std::int64_t>& kinds = context.topology.kinds;
    const bool is_kept = std::ranges::count(kinds, kinds[0]) == std::ssize(kinds);
    const std::string key = fingerprint(fmt::format("opaque {} {} {}", context.kinds, may_fuse, kernel.text));
    const std::optional<std::string> kept = is_kept ? context.cache.load(key) : std::nullopt;
    std::shared_ptr<Code> code;
    runtime_.channel->together([&] {
      const ObjectCode object =
          kept ? ObjectCode{control::opaque_entry, *kept} : compile_c(kernel.text, control::opaque_entry, may_fuse);
      code = std::make_shared<Code>(link(object));
      if (is_kept && !kept) context.cache.store(key, "code of " + kernel.name, object.bytes);
      runtime_.journal.note({kernel.name, describe(call.mode), call.cause});
    });
    kernel.compiled = code;
  }
  return reinterpret_cast<control::OpaqueFunction>(static_cast<const Code*>(kernel.compiled.get())->entry);
}

OpaqueRunner::Arrangement& OpaqueRunner::arrangement_for(const OpaqueCall& call) {
  Digest digest(call.mode, call.turns);
  std::vector<OwnershipPtr> current(call.arrays.size());
  for (std::size_t id = 0; id < call.arrays.size(); ++id) {
    const OpaqueCall::Array& array = call.arrays[id];
    if (uses_[id].plane != nullptr) current[id] = uses_[id].plane->array->store.ownership;
    digest.add(array.operand.shape, array.operand.type, array.operand.is_written, array.kind, array.dimension,
               array.has_dense_cells, array.lines.size(), current[id] ? current[id]->digest : 0);
    for (const OpaqueCall::Line& line : array.lines) digest.add(line.slope, line.offset);
    for (const Interval& side : array.window) digest.add(side.lo, side.hi);
  }
  if (const auto known = arrangements_.find(digest.value()); known != arrangements_.end()) return known->second;
  if (arrangements_.size() == most_arrangements) arrangements_.clear();
  return arrangements_[digest.value()] = {stretches_of(call, current, runtime_.channel->size())};
}

OpaqueRunner::Way OpaqueRunner::way_of(Arrangement& arrangement, const OpaqueCall::Array& array, std::size_t id) {
  const ArrayState& state = *uses_[id].plane->array;
  const Store& store = state.store;
  const bool may_have_gaps =
      state.is_view && array.has_dense_cells && !(state.record && state.shape == array.operand.shape);
  if (!store.ownership || store.is_column_major || may_have_gaps || is_private(array)) return Way::copied;
  const Shape& margins = state.is_view || array.operand.is_written ? Shape{} : store.margins;
  const auto [entry, is_new] = arrangement.ways.try_emplace({id, Digest(store.ownership->digest, margins).value()});
  if (!is_new) return entry->second;
  const Ownership& parts = *uses_[id].parts;
  // The other copies of a replicated array would not hear of a write.
  if (array.operand.is_written && store.ownership->is_replicated && !parts.is_replicated)
    return entry->second = Way::copied;
  if (array.operand.is_written && parts.is_replicated && !store.ownership->is_replicated)
    return entry->second = Way::copied;
  return entry->second = covers(*store.ownership, {}, parts)        ? Way::in_place
                         : covers(*store.ownership, margins, parts) ? Way::with_ghosts
                                                                    : Way::copied;
}

void OpaqueRunner::lay_out(Arrangement& arrangement, const OpaqueCall::Array& array, std::size_t id) {
  Use& use = uses_[id];
  ArrayState& state = *use.plane->array;
  const Stretches::Need& need = arrangement.stretches.needs[id];
  use.parts = need.parts.get();
  use.way = way_of(arrangement, array, id);
  // A few rows are cheaper to copy than all the array is to move.
  std::int64_t touched = 0;
  for (std::size_t rank = 0; use.way == Way::copied && rank < need.parts->homes.size(); ++rank)
    touched += need.parts->homes[rank] ? volume(*need.parts->homes[rank]) : 0;
  if (use.way == Way::copied && need.homes && !state.keeps_layout &&
      (4 * touched >= state.size || !state.store.ownership)) {
    runtime_.meter->turn_to(Phase::redistribution);
    Shape margins = need.margins;
    const bool is_same_frame = state.store.ownership && state.store.ownership->frame == need.homes->frame;
    for (std::size_t d = 0; d < margins.size() && is_same_frame; ++d)
      margins[d] = std::max(margins[d], state.store.margins[d]);
    if (state.store.ownership && !state.is_blank && !state.holds_nothing)
      note_move(runtime_, call_name_, array.operand.object->name, state, {need.homes});
    relocate(state, need.homes, margins);
    use.way = way_of(arrangement, array, id);
  }
  PlaneKeeper::stored(*use.plane);
  Store& copy = use.plane->copy;
  if (use.way != Way::copied || keeper_.is_rehearsal ||
      (copy.ownership && copy.ownership->digest == need.parts->digest))
    return;
  use.plane->is_copy_current = false;
  copy = {};
  Store made;
  runtime_.channel->together([&] { made = allocate(need.parts, runtime_.channel->rank(), size_of(state.type)); });
  copy = std::move(made);
}

void OpaqueRunner::fetch(const OpaqueCall::Array& array, const Stretches::Need& need, Use& use) {
  Plane& plane = *use.plane;
  const ArrayState& state = *plane.array;
  if (use.way == Way::with_ghosts) runtime_.mover.move(state.store, {need.parts, state.store.patch}, state.size);
  if (use.way != Way::copied || plane.is_copy_current || array.kind == Kind::scratch) return;
  if (array.kind == Kind::sum) {
    fill_neutral(Reduction::sum, array.operand.type, plane.copy.buffer.data(), plane.copy.buffer.size());
    const OwnershipPtr first = place(Distribution::on_rank(need.parts->frame, 0), runtime_.channel->size());
    return runtime_.mover.move(state.store, {first, plane.copy.patch}, state.size);
  }
  runtime_.mover.move(state.store, plane.copy, state.size);
  plane.is_copy_current = !array.operand.is_written;
}

void OpaqueRunner::save_parts(const OpaqueCall& call) {
  saved_.resize(std::max(saved_.size(), uses_.size()));
  saved_bytes_.resize(saved_.size());
  for (std::size_t id = 0; id < uses_.size(); ++id) {
    const Use& use = uses_[id];
    if (!call.arrays[id].operand.is_written || use.way == Way::copied) continue;
    std::int64_t bytes = 0;
    for (const std::optional<Region>& part : use.parts->homes)
      bytes = std::max(bytes, part ? volume(*part) * static_cast<std::int64_t>(use.patch().element_size) : 0);
    if (bytes > saved_bytes_[id]) {
      saved_bytes_[id] = 0;
      saved_[id] = {};
      runtime_.channel->together([&] { saved_[id] = Buffer(bytes); });
      saved_bytes_[id] = bytes;
    }
    if (const std::optional<Region>& part = use.parts->homes[runtime_.channel->rank()])
      pack(intersect(*part, *part), use.patch(), saved_[id].data());
  }
}

void OpaqueRunner::join(const OpaqueCall& call, std::span<Scalar> results) {
  Channel& channel = *runtime_.channel;
  if (call.mode == Mode::every_rank || channel.size() == 1) return;
  if (call.mode == Mode::parallel) {
    std::vector<Scalar> later(results.size());
    fold_to_first(channel, reinterpret_cast<std::byte*>(results.data()), reinterpret_cast<std::byte*>(later.data()),
                  results.size_bytes(), [&] { call.join(results, later); });
  }
  channel.broadcast(results.data(), results.size_bytes(), 0);
}

/// Rank 0 gets the sum.
void OpaqueRunner::add_up(Type type, const Buffer& own) {
  constexpr std::size_t piece = std::size_t{256} << 10;
  std::vector<std::byte> other(std::min(piece, own.size()));
  for (std::size_t at = 0; at < own.size(); at += piece) {
    const std::size_t bytes = std::min(piece, own.size() - at);
    fold_to_first(*runtime_.channel, own.data() + at, other.data(), bytes,
                  [&] { combine(Reduction::sum, type, own.data() + at, other.data(), bytes); });
  }
}

void OpaqueRunner::give_back(const OpaqueCall::Array& array, const Use& use, int last_rank) {
  ArrayState& state = *use.plane->array;
  const Store& copy = use.plane->copy;
  state.is_blank = false;
  if (use.way != Way::copied || keeper_.is_rehearsal) return;
  if (!is_private(array)) return runtime_.mover.move(copy, state.store, state.size);
  if (last_rank < 0) return;
  if (array.kind == Kind::sum) add_up(array.operand.type, copy.buffer);
  Homes holder(copy.ownership->homes.size());
  holder[array.kind == Kind::sum ? 0 : last_rank] = copy.ownership->homes[0];
  runtime_.mover.move({place(copy.ownership->frame, std::move(holder)), copy.patch}, state.store, state.size);
}

void OpaqueRunner::run(const OpaqueCall& call, std::span<Scalar> results) {
  Meter& meter = *runtime_.meter;
  Ledger& ledger = meter.ledgers[call.kernel->name];
  meter.begin(ledger, Phase::packing);
  call_name_ = call.kernel->name;
  const control::OpaqueFunction function = compiled(call);
  const int rank = runtime_.channel->rank();
  const std::size_t count = call.arrays.size();
  uses_.assign(count, {});
  parts_.assign(count, {});
  const auto for_each_array = [&](const auto& visit) {
    for (std::size_t id = 0; id < count; ++id) {
      if (call.arrays[id].operand.object != nullptr) visit(call.arrays[id], id);
    }
  };
  for_each_array(
      [&](const OpaqueCall::Array& array, std::size_t id) { uses_[id].plane = &keeper_.use(array.operand); });
  Arrangement& arrangement = arrangement_for(call);
  const std::vector<std::int64_t>& cuts = arrangement.stretches.cuts;
  for_each_array([&](const OpaqueCall::Array& array, std::size_t id) { lay_out(arrangement, array, id); });

  if (!keeper_.is_rehearsal) {
    meter.turn_to(Phase::packing);
    for_each_array([&](const OpaqueCall::Array& array, std::size_t id) {
      fetch(array, arrangement.stretches.needs[id], uses_[id]);
      parts_[id] = part_of(uses_[id].patch(), uses_[id].parts->homes[rank]);
    });
    if (call.must_be_undoable) save_parts(call);
    meter.turn_to(Phase::computing);
    if (call.mode != Mode::one_rank || rank == 0)
      function(cuts[rank], cuts[rank + 1] - cuts[rank], rank == 0 ? 1 : 0, call.inputs.data(), parts_.data(),
               results.data());
    meter.turn_to(Phase::waiting);
    join(call, results);
    meter.turn_to(Phase::packing);
    ++ledger.calls;
  }

  const bool is_undone = call.must_be_undoable && results[control::failed_check].integer != 0;
  const auto last_rank = static_cast<int>(std::ranges::lower_bound(cuts, call.turns) - cuts.begin()) - 1;
  for_each_array([&](const OpaqueCall::Array& array, std::size_t id) {
    if (!array.operand.is_written) return;
    const Use& use = uses_[id];
    if (!is_undone) return give_back(array, use, last_rank);
    const std::optional<Region>& part = use.parts->homes[rank];
    if (part && use.way != Way::copied) unpack(intersect(*part, *part), saved_[id].data(), use.patch());
  });
  meter.book();
}

}  // namespace loopcast::detail
