#include "runtime/execute/exchanger.hpp"

#include <algorithm>
#include <span>

namespace loopcast {
namespace {

/// Segments up to this size share one message for each partner. Larger ones may spare a copy by going alone.
constexpr std::size_t small_segment_bytes = 16 << 10;
constexpr std::size_t most_bytes_in_flight = 12 << 20;
constexpr std::size_t most_steps_in_flight = 8;

bool goes_alone(const Segment& segment) {
  return segment.bytes > small_segment_bytes || segment.is_entry;
}

std::size_t bytes_of(std::span<const Segment> segments) {
  std::size_t bytes = 0;
  for (const Segment& segment : segments) bytes += segment.bytes;
  return bytes;
}

/// Gives the segments consecutive places in a buffer, and returns its start.
std::byte* give_memory(std::span<Segment> segments, Buffer buffer, std::vector<Buffer>& buffers) {
  std::byte* next = buffers.emplace_back(std::move(buffer)).data();
  for (Segment& segment : segments) {
    segment.data = next;
    next += segment.bytes;
  }
  return segments[0].data;
}

std::byte* give_memory(std::span<Segment> segments, BufferPool& pool, std::vector<Buffer>& buffers) {
  return give_memory(segments, pool.take(bytes_of(segments)), buffers);
}

}  // namespace

bool conflict(const Touch& first, const Touch& second) {
  return first.variable == second.variable && (first.is_write || second.is_write) &&
         (first.round != second.round || overlap(first.box, second.box) > 0);
}

bool conflict(const std::vector<Touch>& first, const std::vector<Touch>& second) {
  return std::ranges::any_of(first, [&](const Touch& a) {
    return std::ranges::any_of(second, [&](const Touch& b) { return conflict(a, b); });
  });
}

InFlight Exchanger::exchange(bool is_sent, std::vector<Segment> segments, const Fill& fill) {
  if (segments.empty()) return {};
  const auto order = [](const Segment& segment) { return std::pair(segment.partner, goes_alone(segment)); };
  if (!std::ranges::is_sorted(segments, {}, order)) std::ranges::stable_sort(segments, {}, order);
  InFlight transfer{std::move(segments)};
  messages_.clear();
  for (auto first = transfer.segments.begin(); first != transfer.segments.end();) {
    const auto last = std::find_if(first + 1, transfer.segments.end(), [&](const Segment& next) {
      return next.partner != first->partner || goes_alone(next);
    });
    first->is_direct = first->data != nullptr && last == first + 1;
    const std::size_t bytes = bytes_of({first, last});
    if (!first->is_direct) {
      std::shared_ptr<std::byte> near =
          is_sent && !first->is_entry ? transport_.room_for(first->partner, bytes) : nullptr;
      give_memory({first, last}, near ? Buffer::borrowed(std::move(near), bytes) : pool_.take(bytes), transfer.buffers);
      if (is_sent) std::for_each(first, last, fill);
    }
    messages_.push_back({is_sent, first->partner, first->data, bytes, first->is_entry});
    first = last;
  }
  transfer.request_group = transport_.prepare(messages_);
  trace_.perform_as(Phase::waiting, &RequestGroup::start, transfer.request_group);
  return transfer;
}

InFlight Exchanger::receive(std::vector<Segment> segments) {
  return exchange(false, std::move(segments), {});
}

void Exchanger::send(std::vector<Segment> segments, const Fill& fill, std::vector<Touch> lent) {
  if (segments.empty()) return;
  sending_.push_back(exchange(true, std::move(segments), fill));
  sending_.back().lent = std::move(lent);
}

Transport::Collective Exchanger::lay_out(GridDims subcomm, Type type, InFlight& transfer) {
  const auto member = [&](int rank) { return geometry_.place_along(geometry_.worker_of(rank), subcomm); };
  std::ranges::sort(transfer.segments, {},
                    [&](const Segment& segment) { return std::pair(member(segment.partner), segment.partner); });
  const auto line_of = [&](int rank) { return geometry_.first_along(geometry_.worker_of(rank), subcomm); };
  Transport::Collective collective{
      subcomm, member(transport_.rank()), give_memory(transfer.segments, pool_, transfer.buffers), {}, type};
  for (const Segment& segment : transfer.segments)
    collective.pieces.push_back({member(segment.partner), static_cast<int>(segment.bytes / size_of(type)),
                                 line_of(segment.partner) == line_of(transport_.rank()) ? -1 : segment.partner});
  return collective;
}

InFlight Exchanger::launch(InFlight transfer, Transport::Collective collective) {
  transfer.request_group = transport_.prepare(std::move(collective));
  trace_.perform_as(Phase::waiting, &RequestGroup::start, transfer.request_group);
  if (!transfer.segments.empty()) return transfer;
  keep(std::move(transfer));
  return {};
}

void Exchanger::keep(InFlight transfer) {
  if (transfer.request_group) sending_.push_back(std::move(transfer));
}

InFlight Exchanger::share(GridDims subcomm, Type type, std::vector<Segment> segments, const Fill& fill) {
  InFlight transfer{.segments = std::move(segments), .is_relayed = true};
  Transport::Collective collective = lay_out(subcomm, type, transfer);
  const auto own = std::ranges::find(transfer.segments, transport_.rank(), &Segment::partner);
  if (own != transfer.segments.end()) {
    fill(*own);
    transfer.segments.erase(own);
  }
  return launch(std::move(transfer), std::move(collective));
}

InFlight Exchanger::reduce(GridDims subcomm, Type type, Reduction reduction, std::vector<Segment> segments,
                           const Fill& fill) {
  InFlight transfer{std::move(segments)};
  Transport::Collective collective = lay_out(subcomm, type, transfer);
  collective.reduction = reduction;
  std::ranges::for_each(transfer.segments, fill);
  std::erase_if(transfer.segments, [&](const Segment& segment) { return segment.partner != transport_.rank(); });
  if (!transfer.segments.empty()) collective.result = give_memory(transfer.segments, pool_, transfer.buffers);
  return launch(std::move(transfer), std::move(collective));
}

void Exchanger::wait(const InFlight& transfer) {
  if (transfer.request_group) trace_.perform_as(Phase::waiting, &RequestGroup::wait, transfer.request_group);
}

void Exchanger::wait_for_data(const InFlight& transfer) {
  if (transfer.request_group) trace_.perform_as(Phase::waiting, &RequestGroup::wait_for_data, transfer.request_group);
}

void Exchanger::release(InFlight& transfer) {
  for (Buffer& buffer : transfer.buffers) pool_.give(std::move(buffer));
  transfer = {};
}

Progress::Groups Exchanger::to_progress(const InFlight* awaited) const {
  return {awaited == nullptr ? nullptr : awaited->request_group,
          sending_.empty() ? nullptr : sending_.back().request_group};
}

bool Exchanger::has_lent() const {
  return std::ranges::any_of(sending_, [](const InFlight& transfer) { return !transfer.lent.empty(); });
}

void Exchanger::protect(const std::vector<Touch>& touches) {
  for (InFlight& transfer : sending_) {
    if (!conflict(transfer.lent, touches)) continue;
    wait(transfer);
    transfer.lent.clear();
  }
}

void Exchanger::throttle() {
  if (sending_.size() == throttled_) return;
  std::size_t bytes = 0;
  std::size_t allowed = 0;
  for (auto transfer = sending_.rbegin(); transfer != sending_.rend() && allowed < most_steps_in_flight; ++transfer) {
    for (const Buffer& buffer : transfer->buffers) bytes += buffer.size();
    if (allowed > 0 && bytes > most_bytes_in_flight) break;
    ++allowed;
  }
  while (sending_.size() > allowed) finish_oldest();
  throttled_ = allowed;
}

void Exchanger::finish() {
  while (!sending_.empty()) finish_oldest();
}

void Exchanger::finish_oldest() {
  wait(sending_.front());
  release(sending_.front());
  sending_.pop_front();
}

}  // namespace loopcast
