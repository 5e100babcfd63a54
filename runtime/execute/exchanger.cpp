#include "runtime/execute/exchanger.hpp"

#include <algorithm>
#include <span>

namespace loopcast {
namespace {

/// Segments up to this size share one message for each partner. Larger ones may spare a copy by going alone.
constexpr std::size_t small_segment_bytes = 16 << 10;
constexpr std::size_t most_bytes_in_flight = 12 << 20;
constexpr std::size_t most_steps_in_flight = 8;

bool is_large(const Segment& segment) {
  return segment.bytes > small_segment_bytes;
}

/// Gives the segments consecutive places in a new buffer, and returns its start.
std::byte* give_memory(std::span<Segment> segments, BufferPool& pool, std::vector<Buffer>& buffers) {
  std::size_t bytes = 0;
  for (const Segment& segment : segments) bytes += segment.bytes;
  std::byte* next = buffers.emplace_back(pool.take(bytes)).data();
  for (Segment& segment : segments) {
    segment.data = next;
    next += segment.bytes;
  }
  return segments[0].data;
}

}  // namespace

bool conflict(const std::vector<Touch>& first, const std::vector<Touch>& second) {
  return std::ranges::any_of(first, [&](const Touch& a) {
    return std::ranges::any_of(second, [&](const Touch& b) {
      return a.variable == b.variable && (a.is_write || b.is_write) &&
             (a.round != b.round || overlap(a.box, b.box) > 0);
    });
  });
}

Transfer Exchanger::exchange(bool is_sent, std::vector<Segment> segments, const Fill& fill) {
  if (segments.empty()) return {};
  std::ranges::stable_sort(segments, {},
                           [](const Segment& segment) { return std::pair(segment.partner, is_large(segment)); });
  Transfer transfer{std::move(segments), {}, std::make_shared<RequestGroup>(channel_)};
  for (auto first = transfer.segments.begin(); first != transfer.segments.end();) {
    const auto last = std::find_if(first + 1, transfer.segments.end(), [&](const Segment& next) {
      return next.partner != first->partner || is_large(next);
    });
    first->is_direct = first->data != nullptr && last == first + 1;
    if (!first->is_direct) give_memory({first, last}, pool_, transfer.buffers);
    if (!first->is_direct && is_sent) std::for_each(first, last, fill);
    const auto bytes = static_cast<std::size_t>(last[-1].data - first->data) + last[-1].bytes;
    transfer.request_group->add(RequestGroup::Message{is_sent, first->partner, first->data, bytes});
    first = last;
  }
  trace_.perform_as(Phase::waiting, &RequestGroup::start, transfer.request_group);
  return transfer;
}

Transfer Exchanger::receive(std::vector<Segment> segments) {
  return exchange(false, std::move(segments), {});
}

void Exchanger::send(std::vector<Segment> segments, const Fill& fill, std::vector<Touch> lent) {
  if (segments.empty()) return;
  sending_.push_back(exchange(true, std::move(segments), fill));
  sending_.back().lent = std::move(lent);
}

RequestGroup::Collective Exchanger::lay_out(const Subcomm& subcomm, Type type, Transfer& transfer) {
  const auto member = [&](const Segment& segment) {
    return std::ranges::lower_bound(subcomm.members, segment.partner) - subcomm.members.begin();
  };
  std::ranges::sort(transfer.segments, {}, &Segment::partner);
  RequestGroup::Collective collective{subcomm.communicator, subcomm.rank,
                                      give_memory(transfer.segments, pool_, transfer.buffers),
                                      std::vector<int>(subcomm.members.size()), type};
  for (const Segment& segment : transfer.segments)
    collective.counts[member(segment)] = static_cast<int>(segment.bytes / size_of(type));
  return collective;
}

Transfer Exchanger::launch(Transfer transfer, RequestGroup::Collective collective) {
  transfer.request_group = std::make_shared<RequestGroup>(channel_);
  transfer.request_group->add(std::move(collective));
  trace_.perform_as(Phase::waiting, &RequestGroup::start, transfer.request_group);
  if (!transfer.segments.empty()) return transfer;
  sending_.push_back(std::move(transfer));
  return {};
}

Transfer Exchanger::share(const Subcomm& subcomm, Type type, std::vector<Segment> segments, const Fill& fill) {
  Transfer transfer{std::move(segments)};
  RequestGroup::Collective collective = lay_out(subcomm, type, transfer);
  const auto own = std::ranges::find(transfer.segments, channel_.rank(), &Segment::partner);
  if (own != transfer.segments.end()) {
    fill(*own);
    transfer.segments.erase(own);
  }
  return launch(std::move(transfer), std::move(collective));
}

Transfer Exchanger::reduce(const Subcomm& subcomm, Type type, Reduction reduction, std::vector<Segment> segments,
                           const Fill& fill) {
  Transfer transfer{std::move(segments)};
  RequestGroup::Collective collective = lay_out(subcomm, type, transfer);
  collective.reduction = reduction;
  std::ranges::for_each(transfer.segments, fill);
  std::erase_if(transfer.segments, [&](const Segment& segment) { return segment.partner != channel_.rank(); });
  if (!transfer.segments.empty()) collective.result = give_memory(transfer.segments, pool_, transfer.buffers);
  return launch(std::move(transfer), std::move(collective));
}

void Exchanger::wait(const Transfer& transfer) {
  if (transfer.request_group) trace_.perform_as(Phase::waiting, &RequestGroup::wait, transfer.request_group);
}

void Exchanger::release(Transfer& transfer) {
  for (Buffer& buffer : transfer.buffers) pool_.give(std::move(buffer));
  transfer = {};
}

void Exchanger::progress(const Transfer* awaited) {
  if (awaited != nullptr && awaited->request_group)
    trace_.perform_as(Phase::waiting, &RequestGroup::test, awaited->request_group);
  if (!sending_.empty()) trace_.perform_as(Phase::waiting, &RequestGroup::test, sending_.back().request_group);
}

void Exchanger::protect(const std::vector<Touch>& touches) {
  for (Transfer& transfer : sending_) {
    if (!conflict(transfer.lent, touches)) continue;
    wait(transfer);
    transfer.lent.clear();
  }
}

void Exchanger::throttle() {
  std::size_t bytes = 0;
  std::size_t allowed = 0;
  for (auto transfer = sending_.rbegin(); transfer != sending_.rend() && allowed < most_steps_in_flight; ++transfer) {
    for (const Buffer& buffer : transfer->buffers) bytes += buffer.size();
    if (allowed > 0 && bytes > most_bytes_in_flight) break;
    ++allowed;
  }
  while (sending_.size() > allowed) finish_oldest();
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
