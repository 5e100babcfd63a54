#include "runtime/api/routine/opaque_parts.hpp"

#include <algorithm>
#include <utility>

#include "runtime/array/shape.hpp"
#include "runtime/transport/combine.hpp"
#include "runtime/transport/folds.hpp"

namespace loopcast::detail {
namespace {

using control::OpaqueCall;
using Kind = control::Share::Kind;

constexpr std::size_t most_arrangements = 512;

}  // namespace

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

const Store& PartKeeper::store(std::size_t id) const {
  return uses_[id].way == Way::copied ? plane(id).copies.front().store : plane(id).array->store;
}

void PartKeeper::begin(const OpaqueCall& call) {
  call_ = &call;
  uses_.assign(call.arrays.size(), {});
  parts.assign(call.arrays.size(), {});
  for (std::size_t id = 0; id < uses_.size(); ++id) {
    if (call.arrays[id].operand.object != nullptr) uses_[id].plane = &keeper_.use(call.arrays[id].operand);
  }
}

PartKeeper::Arrangement PartKeeper::arranged(Stretches stretches) {
  Arrangement made{std::move(stretches)};
  for (const Stretches::Need& need : made.stretches.needs) {
    std::int64_t& largest = made.largest_parts.emplace_back();
    std::int64_t& touched = made.touched.emplace_back();
    for (const std::optional<Region>& part : need.parts ? need.parts->homes : Homes{}) {
      largest = std::max(largest, part ? volume(*part) : 0);
      touched += part ? volume(*part) : 0;
    }
  }
  return made;
}

void PartKeeper::lay_out(const Hints& hints) {
  const OpaqueCall& call = *call_;
  const bool may_be_cyclic = call.is_uneven && call.loop != nullptr;
  Digest digest(call.mode, call.turns, hints.cuts, may_be_cyclic ? call.operations : 0,
                may_be_cyclic ? reinterpret_cast<std::uintptr_t>(call.kernel) : 0);
  for (const auto& [id, borders] : hints.borders) digest.add(id, borders);
  for (const auto& [id, margin] : hints.margins) digest.add(id, margin);
  std::vector<OwnershipPtr> current(call.arrays.size());
  for (std::size_t id = 0; id < call.arrays.size(); ++id) {
    const OpaqueCall::Array& array = call.arrays[id];
    if (uses_[id].plane != nullptr) current[id] = uses_[id].plane->array->store.ownership;
    digest.add(array.operand.shape, array.operand.type, array.operand.is_written, array.kind, array.dimension,
               array.has_dense_cells, array.lines.size(), current[id] ? current[id]->digest : 0);
    for (const OpaqueCall::Line& line : array.lines) digest.add(line.slope, line.offset);
    for (const Interval& side : array.window) digest.add(side.lo, side.hi);
  }
  if (!arrangements_.contains(digest.value())) {
    if (arrangements_.size() == most_arrangements) arrangements_.clear();
    arrangements_[digest.value()] = arranged(stretches_of(call, current, hints, runtime_.channel->size()));
  }
  arrangement_ = &arrangements_.at(digest.value());
  for_each_array([&](const OpaqueCall::Array& array, std::size_t id) { lay_out(array, id); });
}

void PartKeeper::lay_out(const Stretches& stretches) {
  arrangement_ = &(given_ = arranged(stretches));
  for_each_array([&](const OpaqueCall::Array& array, std::size_t id) { lay_out(array, id); });
}

PartKeeper::Way PartKeeper::way_of(const OpaqueCall::Array& array, std::size_t id) {
  const ArrayState& state = *uses_[id].plane->array;
  const Store& store = state.store;
  const bool may_have_gaps =
      state.is_view && array.has_dense_cells && !(state.record && state.shape == array.operand.shape);
  if (!store.ownership || store.is_column_major || may_have_gaps || is_private(array.kind)) return Way::copied;
  const Shape& margins = state.is_view || array.operand.is_written ? Shape{} : store.margins;
  const auto [entry, is_new] = arrangement_->ways.try_emplace({id, Digest(store.ownership->digest, margins).value()});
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

void PartKeeper::lay_out(const OpaqueCall::Array& array, std::size_t id) {
  Use& use = uses_[id];
  ArrayState& state = *use.plane->array;
  const Stretches::Need& need = arrangement_->stretches.needs[id];
  use.parts = need.parts.get();
  use.way = way_of(array, id);
  // A few rows are cheaper to copy than all the array is to move, and a copy that is only read can be kept.
  const bool is_worth_moving =
      (array.operand.is_written ? 12 : 4) * arrangement_->touched[id] >= 3 * state.size || !state.store.ownership;
  const bool lacks_margins =
      is_indirect(array.kind) && !state.keeps_layout && !suits(state.store, *need.homes, need.margins);
  if ((use.way == Way::copied || lacks_margins) && need.homes && !state.keeps_layout && is_worth_moving) {
    runtime_.meter->turn_to(Phase::redistribution);
    Shape margins = need.margins;
    const bool is_same_frame = state.store.ownership && state.store.ownership->frame == need.homes->frame;
    for (std::size_t d = 0; d < margins.size() && is_same_frame; ++d)
      margins[d] = std::max(margins[d], state.store.margins[d]);
    if (state.store.ownership && !state.is_blank && !state.holds_nothing)
      note_move(runtime_, call_->kernel->name, array.operand.object->name, state, {need.homes});
    relocate(state, need.homes, margins);
    use.way = way_of(array, id);
  }
  PlaneKeeper::stored(*use.plane);
  if (use.way == Way::copied && !keeper_.is_rehearsal) choose_copy(*use.plane, need.parts, arrangement_->touched[id]);
}

/// Loops that take turns on pieces of an array, as the colours of a sweep do, each keep their copy.
void PartKeeper::choose_copy(Plane& plane, const OwnershipPtr& wanted, std::int64_t size) {
  constexpr std::size_t most_copies = 16;
  std::list<Plane::Copy>& copies = plane.copies;
  const auto known =
      std::ranges::find(copies, wanted->digest, [](const Plane::Copy& each) { return each.store.ownership->digest; });
  if (known != copies.end()) return copies.splice(copies.begin(), copies, known);
  std::int64_t total = size;
  std::size_t count = 1;
  copies.remove_if([&](const Plane::Copy& each) {
    return each.version != plane.version || (total += each.size) > plane.array->size + (plane.array->size / 4) ||
           ++count > most_copies;
  });
  Store made;
  runtime_.channel->together([&] { made = allocate(wanted, runtime_.channel->rank(), size_of(plane.array->type)); });
  copies.push_front({std::move(made), 0, size});
}

void PartKeeper::fetch(const OpaqueCall::Array& array, std::size_t id) {
  const Use& use = uses_[id];
  const Stretches::Need& need = stretches().needs[id];
  Plane& plane = *use.plane;
  const ArrayState& state = *plane.array;
  if (use.way == Way::with_ghosts) runtime_.mover.move(state.store, {need.parts, state.store.patch}, state.size);
  if (use.way != Way::copied || array.kind == Kind::scratch) return;
  Plane::Copy& copy = plane.copies.front();
  if (std::exchange(copy.version, array.operand.is_written ? 0 : plane.version) == plane.version) return;
  if (is_private(array.kind)) {
    fill_neutral(array.kind == Kind::reduced ? array.reduction : Reduction::sum, array.operand.type,
                 copy.store.buffer.data(), copy.store.buffer.size());
    const OwnershipPtr first = place(Distribution::on_rank(need.parts->frame, 0), runtime_.channel->size());
    return runtime_.mover.move(state.store, {first, copy.store.patch}, state.size);
  }
  runtime_.mover.move(state.store, copy.store, state.size);
}

void PartKeeper::fetch() {
  runtime_.meter->turn_to(Phase::packing);
  for_each_array([&](const OpaqueCall::Array& array, std::size_t id) {
    fetch(array, id);
    // The kernel never touches an ordered sum. It only works out the places in row-major order.
    const Region all = array.kind == Kind::ordered ? region_of(box_of(array.operand.shape)) : Region{};
    const Patch places = all.empty() ? Patch{} : dense_patch(nullptr, all, 0);
    parts[id] =
        all.empty() ? part_of(store(id).patch, uses_[id].parts->homes[runtime_.channel->rank()]) : part_of(places, all);
  });
}

void PartKeeper::save() {
  saved_.resize(std::max(saved_.size(), uses_.size()));
  saved_bytes_.resize(saved_.size());
  for_each_array([&](const OpaqueCall::Array& array, std::size_t id) {
    if (!array.operand.is_written || uses_[id].way == Way::copied) return;
    const std::int64_t bytes = arrangement_->largest_parts[id] * static_cast<std::int64_t>(size_of(array.operand.type));
    if (bytes > saved_bytes_[id]) {
      saved_bytes_[id] = 0;
      saved_[id] = {};
      runtime_.channel->together([&] { saved_[id] = Buffer(bytes); });
      saved_bytes_[id] = bytes;
    }
    if (const std::optional<Region>& part = uses_[id].parts->homes[runtime_.channel->rank()])
      pack(intersect(*part, *part), store(id).patch, saved_[id].data());
  });
}

void PartKeeper::undo() {
  for_each_array([&](const OpaqueCall::Array& array, std::size_t id) {
    const std::optional<Region>& part = uses_[id].parts->homes[runtime_.channel->rank()];
    if (array.operand.is_written && part && uses_[id].way != Way::copied)
      unpack(intersect(*part, *part), saved_[id].data(), store(id).patch);
  });
}

void PartKeeper::give_back(const OpaqueCall::Array& array, const Use& use) {
  ArrayState& state = *use.plane->array;
  state.is_blank = false;
  if (use.way != Way::copied || keeper_.is_rehearsal) return;
  const Store& copy = use.plane->copies.front().store;
  if (!is_private(array.kind)) return runtime_.mover.move(copy, state.store, state.size);
  if (stretches().last_rank < 0) return;
  constexpr std::size_t piece = std::size_t{256} << 10;
  for (std::size_t at = 0; array.kind == Kind::reduced && at < copy.buffer.size(); at += piece) {
    fold_to_first(*runtime_.channel, {copy.buffer.data() + at, std::min(piece, copy.buffer.size() - at)},
                  [&](std::span<std::byte> earlier, std::span<const std::byte> later) {
                    combine(array.reduction, array.operand.type, earlier.data(), later.data(), later.size());
                  });
  }
  Homes holder(copy.ownership->homes.size());
  holder[array.kind == Kind::reduced ? 0 : stretches().last_rank] = copy.ownership->homes[0];
  runtime_.mover.move({place(copy.ownership->frame, std::move(holder)), copy.patch}, state.store, state.size);
}

void PartKeeper::give_back() {
  for_each_array([&](const OpaqueCall::Array& array, std::size_t id) {
    if (array.operand.is_written) give_back(array, uses_[id]);
  });
}

}  // namespace loopcast::detail
