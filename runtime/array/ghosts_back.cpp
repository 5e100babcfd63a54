// The way back from ghosts to their homes. A home takes the ranks in their order, which is that of the iterations, and
// each rank's rows in small pieces. All sends are posted first, so no home waits for another.

#include <algorithm>
#include <cstring>

#include "runtime/array/ghosts.hpp"
#include "runtime/transport/combine.hpp"

namespace loopcast::detail {
namespace {

constexpr std::size_t piece_bytes = std::size_t{256} << 10;

/// A home's marks keep what other ranks have done beside what it has done itself.
constexpr int by_others = 2;

std::int64_t rows_in_a_piece(std::size_t row_bytes) {
  return static_cast<std::int64_t>(std::max<std::size_t>(1, piece_bytes / row_bytes));
}

}  // namespace

void Ghosts::send_back(Batch& batch, Leg& leg, Requests& requests) {
  std::byte* values = packed_ghosts(batch, leg);
  std::byte* marks = !has_marks()            ? nullptr
                     : leg.packed.size() > 0 ? values + bytes_in(leg.count)
                                             : marks_of(batch) + batch.view.index(leg.slots.lo, 0);
  if (leg.packed.size() > 0) batch.view.pack(leg.slots, values);
  if (leg.packed.size() > 0 && has_marks()) batch.view.over(marks_of(batch)).pack(leg.slots, marks);
  const std::int64_t most = rows_in_a_piece(bytes_in(1));
  for (std::int64_t done = 0; done < leg.count && leg.peer != channel_.rank(); done += most) {
    const std::int64_t rows = std::min(most, leg.count - done);
    channel_.send(leg.peer, values + bytes_in(done), bytes_in(rows), requests);
    if (has_marks()) channel_.send(leg.peer, marks + (done * row_length()), rows * row_length(), requests);
  }
}

/// `writer` compares the rank that the values come from with this one.
bool Ghosts::apply(std::int64_t index, std::int64_t count, const std::byte* values, const std::uint8_t* marks,
                   std::strong_ordering writer, bool was_filled_late) {
  const std::size_t size = size_of(type_);
  if (use_ == Use::fold) {
    combine(reduction_, type_, store_.at(index), values, count * size);
    return false;
  }
  std::uint8_t* own = reinterpret_cast<std::uint8_t*>(store_marks_.data()) + index;
  const std::uint8_t overrides = use_ == Use::overwrite && writer < 0 ? was_written : unmarked;
  std::uint8_t conflicts = 0;
  for (std::int64_t at = 0; at < count && use_ == Use::test; ++at) {
    const int here = own[at] & (was_touched | was_written);
    const int earlier = (own[at] >> by_others) | (writer > 0 ? here : 0);
    const int later = (writer < 0 ? here : 0) | (was_filled_late ? earlier : 0);
    conflicts |= (marks[at] != 0 ? earlier : 0) | (later != 0 ? marks[at] : 0);
    own[at] |= marks[at] << by_others;
  }
  std::uint8_t all = was_written;
  for (std::int64_t at = 0; at < count; ++at) all &= marks[at] & ~(own[at] & overrides);
  if (all != 0) std::memcpy(store_.at(index), values, count * size);
  visit_type(type_, [&]<class T>(T) {
    for (std::int64_t at = 0; at < count && all == 0; ++at) {
      if ((marks[at] & was_written & ~(own[at] & overrides)) != 0)
        std::memcpy(store_.at(index) + (at * sizeof(T)), values + (at * sizeof(T)), sizeof(T));
    }
  });
  return (conflicts & was_written) != 0;
}

bool Ghosts::take_back(const Batch& batch, const Leg& leg, bool was_filled_late) {
  const std::int64_t most = rows_in_a_piece(bytes_in(1));
  const std::byte* values = nullptr;
  const std::byte* marks = nullptr;
  std::int64_t arrived = 0;  // rows that have not been applied
  std::int64_t left = leg.count;
  if (leg.peer == channel_.rank()) {
    const Leg& own = *std::ranges::find(batch.ghosts, leg.peer, &Leg::peer);
    values = packed_ghosts(batch, own);
    if (has_marks())
      marks =
          own.packed.size() > 0 ? values + bytes_in(own.count) : marks_of(batch) + batch.view.index(own.slots.lo, 0);
    arrived = left;
  }
  bool has_failed = false;
  Requests requests;
  for (Interval run : leg.runs) {
    while (!run.empty()) {
      if (arrived == 0) {
        arrived = std::min(most, left);
        piece_.resize(std::max(piece_.size(), bytes_in(arrived) + (arrived * row_length())));
        values = piece_.data();
        marks = values + bytes_in(arrived);
        channel_.receive(leg.peer, piece_.data(), bytes_in(arrived), requests);
        if (has_marks())
          channel_.receive(leg.peer, piece_.data() + bytes_in(arrived), arrived * row_length(), requests);
        wait(requests);
      }
      const Interval some{run.lo, std::min(run.hi, run.lo + arrived)};
      store_.for_each_span(some, [&](std::int64_t index, std::int64_t count) {
        has_failed |= apply(index, count, values, reinterpret_cast<const std::uint8_t*>(marks),
                            leg.peer <=> channel_.rank(), was_filled_late);
        values += count * size_of(type_);
        if (has_marks()) marks += count;
      });
      arrived -= some.size();
      left -= some.size();
      run.lo = some.hi;
    }
  }
  return has_failed;
}

bool Ghosts::give_back(bool was_filled_late) {
  if (use_ == Use::read) return false;
  Requests requests;
  std::vector<std::pair<const Batch*, const Leg*>> lent;
  for (Batch& batch : batches_) {
    for (Leg& leg : batch.ghosts) send_back(batch, leg, requests);
    for (const Leg& leg : batch.lent) lent.emplace_back(&batch, &leg);
  }
  std::ranges::stable_sort(lent, {}, [](const auto& each) { return each.second->peer; });
  bool has_failed = false;
  for (const auto& [batch, leg] : lent) has_failed |= take_back(*batch, *leg, was_filled_late);
  wait(requests);
  return has_failed;
}

}  // namespace loopcast::detail
