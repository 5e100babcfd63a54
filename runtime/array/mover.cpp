#include "runtime/array/mover.hpp"

#include <algorithm>

#include "runtime/array/pieces.hpp"

namespace loopcast::detail {
namespace {

/// The pieces of a list of legs, one after another.
class Queue {
 public:
  Queue(const std::vector<Route::Leg>& legs, std::int64_t most_elements) : legs_(legs), most_(most_elements) {}

  bool next(Selection& piece) {
    while (!pieces_.next(piece)) {
      if (started_ == legs_.size()) return false;
      pieces_ = Pieces(legs_[started_++].selection, most_);
    }
    return true;
  }

  /// Of the last piece.
  [[nodiscard]] int peer() const { return legs_[started_ - 1].peer; }

 private:
  const std::vector<Route::Leg>& legs_;
  std::int64_t most_;
  std::size_t started_ = 0;
  Pieces pieces_;
};

bool is_reversed(const Store& from, const Store& to) {
  return from.is_column_major && to.is_column_major;
}

const Patch& reverse(const Patch& patch, Patch& reversed) {
  reversed = patch;
  std::ranges::reverse(reversed.region);
  std::ranges::reverse(reversed.strides);
  return reversed;
}

/// Whether some elements have no home, as in the copy of the few rows that a region touches.
bool has_gaps(const Ownership& ownership) {
  std::int64_t missing = volume(ownership.frame);
  for (std::size_t rank = 0; rank < ownership.homes.size() && missing > 0; ++rank)
    missing -= ownership.homes[rank] ? volume(*ownership.homes[rank]) : 0;
  return missing > 0;
}

/// The memory of dense slabs of whole rows, seen as blocks of a flat array of `size` elements.
Store flattened(const Store& rows, int rank, std::int64_t size) {
  const Box& frame = rows.ownership->frame;
  const std::int64_t row = volume(frame) / frame[0].hi;
  Homes homes;
  for (const std::optional<Region>& home : rows.ownership->homes) {
    homes.emplace_back(home ? Region{{home->front().lo * row, std::min(home->front().hi * row, size)}} : Region(1));
  }
  const Patch patch = dense_patch(rows.patch.data, *homes[rank], rows.patch.element_size);
  return {place({{0, size}}, std::move(homes)), patch};
}

}  // namespace

Mover::Mover(Channel& channel) : channel_(channel) {
  if (channel.size() == 1) return;
  buffers_ = std::make_unique_for_overwrite<std::byte[]>(2 * slot_count * piece_bytes);
  for (std::size_t k = 0; k < slot_count; ++k) {
    outgoing_[k].buffer = buffers_.get() + (k * piece_bytes);
    incoming_[k].buffer = buffers_.get() + ((slot_count + k) * piece_bytes);
  }
}

void Mover::move(const Store& from, const Store& to, std::int64_t size) {
  if (size == 0) return;
  if (from.ownership->frame != to.ownership->frame) return move_across_frames(from, to, size);
  follow(route_between(from, to), from.patch, to.patch);
}

void Mover::move_once(const Store& from, const Store& to) {
  follow(find_route(*from.ownership, *to.ownership, channel_.rank(), is_reversed(from, to)), from.patch, to.patch);
}

const Route& Mover::route_between(const Store& from, const Store& to) {
  const auto known = std::ranges::find_if(routes_, [&](const KnownRoute& entry) {
    return entry.from == from.ownership->digest && entry.to == to.ownership->digest &&
           entry.route.is_reversed == is_reversed(from, to);
  });
  if (known != routes_.end()) {
    routes_.splice(routes_.begin(), routes_, known);
  } else {
    if (routes_.size() == most_routes) routes_.pop_back();
    routes_.push_front({from.ownership->digest, to.ownership->digest,
                        find_route(*from.ownership, *to.ownership, channel_.rank(), is_reversed(from, to))});
  }
  return routes_.front().route;
}

void Mover::follow(const Route& route, const Patch& from, const Patch& to) {
  const Patch& source = route.is_reversed ? reverse(from, reversed_from_) : from;
  const Patch& target = route.is_reversed ? reverse(to, reversed_to_) : to;
  for (const Route::Round& round : route.rounds) exchange(round, round.relays ? target : source, target);
}

void Mover::exchange(const Route::Round& round, const Patch& from, const Patch& to) {
  const std::size_t element_size = from.element_size;
  const auto most_elements = static_cast<std::int64_t>(piece_bytes / element_size);
  Queue receives(round.receives, most_elements);
  Queue sends(round.sends, most_elements);
  // Ghost cells are filled within one patch.
  const std::vector<Route::Leg> none;
  Queue stays(from == to ? none : round.stays, most_elements);
  const auto is_busy = [](const Slot& slot) { return slot.is_busy; };
  Backoff backoff;
  while (true) {
    bool has_worked = false;
    for (Slot& slot : incoming_) {
      if (!test(slot.requests)) continue;
      if (slot.is_busy && slot.is_buffered) unpack(slot.piece, slot.buffer, to);
      slot.is_busy = receives.next(slot.piece);
      if (!slot.is_busy) continue;
      std::byte* address = packed_address(slot.piece, to);
      slot.is_buffered = address == nullptr;
      channel_.receive(receives.peer(), slot.is_buffered ? slot.buffer : address, volume(slot.piece) * element_size,
                       slot.requests);
      has_worked = true;
    }
    for (Slot& slot : outgoing_) {
      if (!test(slot.requests)) continue;
      slot.is_busy = sends.next(slot.piece);
      if (!slot.is_busy) continue;
      const std::byte* address = packed_address(slot.piece, from);
      if (address == nullptr) pack(slot.piece, from, slot.buffer);
      channel_.send(sends.peer(), address == nullptr ? slot.buffer : address, volume(slot.piece) * element_size,
                    slot.requests);
      has_worked = true;
    }
    // What stays is copied while the rest travels.
    if (stays.next(staying_)) {
      copy(staying_, from, to);
      has_worked = true;
    }
    if (has_worked) {
      backoff.reset();
    } else if (std::ranges::any_of(incoming_, is_busy) || std::ranges::any_of(outgoing_, is_busy)) {
      backoff.idle();
    } else {
      return;
    }
  }
}

// Two frames have only the row-major order in common. Slabs of whole rows are stretches of that order, so the
// elements go from the first frame into such slabs, from those to the slabs of the second frame, and on from there.
// A frame of one dimension is that order already.
void Mover::move_across_frames(const Store& from, const Store& to, std::int64_t size) {
  const int rank = channel_.rank();
  const auto rows_for = [&](const Store& store) {
    const Box& frame = store.ownership->frame;
    if (frame.size() == 1) return Store{};
    return allocate(slabs(frame, 0, channel_.size()), rank, store.patch.element_size, {}, Rows::dense);
  };
  Store from_rows;
  Store to_rows;
  channel_.together([&] {
    from_rows = rows_for(from);
    to_rows = rows_for(to);
  });
  const auto flat = [&](const Store& store, const Store& rows) {
    return rows.ownership ? flattened(rows, rank, size) : Store{store.ownership, store.patch};
  };
  // The slabs are copied whole, so what the source lacks must come from the target.
  if (has_gaps(*from.ownership)) {
    if (to_rows.ownership) move(to, to_rows, size);
    if (from_rows.ownership) move_once(flat(to, to_rows), flat(from, from_rows));
  }
  if (from_rows.ownership) move(from, from_rows, size);
  move_once(flat(from, from_rows), flat(to, to_rows));
  from_rows = {};
  if (to_rows.ownership) move(to_rows, to, size);
}

}  // namespace loopcast::detail
