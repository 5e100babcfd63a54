#include "runtime/array/ghosts.hpp"

#include <algorithm>
#include <cstring>

#include "runtime/transport/combine.hpp"

namespace loopcast::detail {
namespace {

void wipe(const Buffer& buffer) {
  if (buffer.size() > 0) std::memset(buffer.data(), 0, buffer.size());
}

}  // namespace

Ghosts::Ghosts(Channel& channel, Use use, Type type, Reduction reduction, Box frame, int dimension, Borders borders)
    : channel_(channel),
      use_(use),
      type_(type),
      reduction_(reduction),
      frame_(std::move(frame)),
      dimension_(dimension),
      borders_(std::move(borders)),
      window_(home()) {}

void Ghosts::attach(const Patch& store, std::int64_t margin) {
  if (store == store_patch_) return;
  const Interval own = home();
  const Interval rows =
      own.empty() ? own : Interval{std::max<std::int64_t>(0, own.lo - margin), std::min(extent(), own.hi + margin)};
  store_patch_ = store;
  store_ = RowView::of(store, frame_, dimension_, rows);
  if (has_window_batch_ && is_in_store_) batches_[0].view = store_;
  for (Batch& batch : batches_) make_room(batch);
}

/// For all that depends on the strides of the store.
void Ghosts::make_room(Batch& batch) {
  const auto fit = [](Buffer& buffer, std::size_t bytes) {
    if (buffer.size() != bytes) buffer = Buffer::zeroed(bytes);
  };
  fit(store_marks_, has_marks() ? store_.extent() : 0);
  for (Leg& leg : batch.ghosts)
    fit(leg.packed, batch.view.is_packed() ? 0 : bytes_in(leg.count) + (has_marks() ? leg.count * row_length() : 0));
  for (Leg& leg : batch.lent) {
    const bool is_sent = leg.peer != channel_.rank() && (use_ == Use::read || use_ == Use::test);
    fit(leg.packed, is_sent && (leg.runs.size() > 1 || !store_.is_packed()) ? bytes_in(leg.count) : 0);
  }
}

std::byte* Ghosts::marks_of(const Batch& batch) const {
  return has_window_batch_ && is_in_store_ && &batch == &batches_[0] ? store_marks_.data() : batch.marks.data();
}

std::uint8_t* Ghosts::mark_at(const void* address) const {
  const Buffer& marks = is_in_store_ ? store_marks_ : batches_[0].marks;
  if (marks.size() == 0 || address == nullptr) return nullptr;
  const std::byte* first = (is_in_store_ ? store_ : batches_[0].view).data;
  return reinterpret_cast<std::uint8_t*>(marks.data()) +
         ((static_cast<const std::byte*>(address) - first) / size_of(type_));
}

bool Ghosts::holds(std::int64_t row) const {
  return (row >= window_.lo && row < window_.hi) ||
         std::ranges::any_of(batches_, [&](const Batch& batch) { return batch.rows.position(row) >= 0; });
}

void* Ghosts::find(std::int64_t row, std::int64_t offset, Mark mark) {
  if (is_on_its_way()) arrive();
  const auto take = [&](const RowView& view, std::byte* marks, std::int64_t slot) {
    const std::int64_t index = view.index(slot, offset);
    if (mark != unmarked) marks[index] |= std::byte{mark};
    return view.at(index);
  };
  if (row >= window_.lo && row < window_.hi)
    return is_in_store_ ? take(store_, store_marks_.data(), row)
                        : take(batches_[0].view, batches_[0].marks.data(), row);
  for (const Batch& batch : batches_) {
    if (const std::int64_t slot = batch.rows.position(row); slot >= 0)
      return take(batch.view, batch.marks.data(), slot);
  }
  return nullptr;
}

void Ghosts::clear() {
  arrive();
  batches_.clear();
  window_ = home();
  is_in_store_ = true;
  has_window_batch_ = false;
}

void Ghosts::set_window(Interval rows) {
  const Interval own = home();
  is_in_store_ = rows.empty() || (rows.lo >= store_.rows.lo && rows.hi <= store_.rows.hi);
  window_ = !is_in_store_ ? rows : rows.empty() ? own : Interval{std::min(rows.lo, own.lo), std::max(rows.hi, own.hi)};
  has_window_batch_ = true;
  Batch& batch = batches_.emplace_back(Batch{store_});
  if (is_in_store_) return agree(batch, {{window_.lo, own.lo}, {own.hi, window_.hi}}, true);
  agree(batch, {window_}, true);
}

void Ghosts::add(RowSet rows, bool fills) {
  arrive();
  Batch& batch = batches_.emplace_back(Batch{.rows = std::move(rows)});
  agree(batch, batch.rows.runs(), false);
  if (!fills) return;
  start(batch);
  arrive();
}

/// Tells each home which of its rows this rank wants, and makes room for them.
void Ghosts::agree(Batch& batch, const std::vector<Interval>& runs, bool is_window) {
  std::vector<std::int64_t> counts(channel_.size());
  std::int64_t slots = 0;
  for (Interval run : runs) {
    while (!run.empty()) {
      const int peer = home_of(borders_, run.lo);
      const Interval part{run.lo, std::min(run.hi, borders_[peer + 1])};
      const std::int64_t slot = is_window ? part.lo : slots;
      if (counts[peer]++ == 0) batch.ghosts.push_back({.peer = peer, .slots = {slot, slot}});
      Leg& leg = batch.ghosts.back();
      leg.runs.push_back(part);
      leg.count += part.size();
      leg.slots.hi += part.size();
      slots += part.size();
      run.lo = part.hi;
    }
  }
  counts = channel_.exchange_all(counts);
  channel_.together([&] {
    for (int peer = 0; peer < channel_.size(); ++peer) {
      if (counts[peer] > 0) batch.lent.push_back({peer, std::vector<Interval>(counts[peer])});
    }
  });
  Requests requests;
  for (Leg& leg : batch.lent) {
    const auto own = std::ranges::find(batch.ghosts, leg.peer, &Leg::peer);
    if (leg.peer == channel_.rank()) leg.runs = own->runs;
    if (leg.peer != channel_.rank())
      channel_.receive(leg.peer, reinterpret_cast<std::byte*>(leg.runs.data()), std::span(leg.runs).size_bytes(),
                       requests);
  }
  for (const Leg& leg : batch.ghosts) {
    const std::span<const std::byte> list = std::as_bytes(std::span(leg.runs));
    if (leg.peer != channel_.rank()) channel_.send(leg.peer, list.data(), list.size(), requests);
  }
  wait(requests);

  channel_.together([&] {
    if (!is_window || !is_in_store_) {
      batch.values = Buffer(bytes_in(slots));
      if (has_marks()) batch.marks = Buffer(slots * row_length());
      batch.view = RowView::packed(batch.values.data(), size_of(type_), row_length(), {0, batch.rows.number()});
    }
    if (is_window && !is_in_store_) {
      Region region = region_of(frame_);
      region[dimension_] = {window_.lo, window_.hi};
      copy_patch_ = dense_patch(batch.values.data(), region, size_of(type_));
      batch.view = RowView::of(copy_patch_, frame_, dimension_, window_);
    }
    for (Leg& leg : batch.ghosts) leg.runs = std::vector<Interval>();
    for (Leg& leg : batch.lent) {
      for (const Interval& run : leg.runs) leg.count += run.size();
    }
    make_room(batch);
  });
}

std::byte* Ghosts::packed_ghosts(const Batch& batch, const Leg& leg) {
  return leg.packed.size() > 0 ? leg.packed.data() : batch.view.at(batch.view.index(leg.slots.lo, 0));
}

void Ghosts::start(Batch& batch) {
  wipe(batch.marks);
  if (use_ == Use::overwrite) return;
  if (use_ == Use::fold) {
    for (const Leg& leg : batch.ghosts) {
      batch.view.for_each_span(leg.slots, [&](std::int64_t index, std::int64_t count) {
        fill_neutral(reduction_, type_, batch.view.at(index), count * size_of(type_));
      });
    }
    return;
  }
  const auto pack = [&](const Leg& leg, std::byte* to) {
    for (const Interval& run : leg.runs) to = store_.pack(run, to);
  };
  for (const Leg& leg : batch.ghosts) {
    if (leg.packed.size() > 0) awaited_.emplace_back(&batch, &leg);
    if (leg.peer != channel_.rank())
      channel_.receive(leg.peer, packed_ghosts(batch, leg), bytes_in(leg.count), requests_);
  }
  for (const Leg& leg : batch.lent) {
    if (leg.peer == channel_.rank()) {
      const Leg& own = *std::ranges::find(batch.ghosts, leg.peer, &Leg::peer);
      pack(leg, packed_ghosts(batch, own));
      if (std::erase(awaited_, std::pair<const Batch*, const Leg*>(&batch, &own)) > 0)
        batch.view.unpack(own.slots, own.packed.data());
      continue;
    }
    if (leg.packed.size() > 0) pack(leg, leg.packed.data());
    channel_.send(leg.peer, leg.packed.size() > 0 ? leg.packed.data() : store_.at(store_.index(leg.runs[0].lo, 0)),
                  bytes_in(leg.count), requests_);
  }
}

void Ghosts::start() {
  wipe(store_marks_);
  for (Batch& batch : batches_) start(batch);
  if (use_ != Use::read) arrive();  // the kernel may write what is being sent
}

void Ghosts::arrive() {
  wait(requests_);
  for (const auto& [batch, leg] : awaited_) batch->view.unpack(leg->slots, leg->packed.data());
  awaited_.clear();
}

}  // namespace loopcast::detail
