#include "runtime/execute/post.hpp"

#include <algorithm>
#include <span>

namespace loopcast {
namespace {

/// Parcels up to this size share one message for each partner. Larger ones may spare a copy by going alone.
constexpr std::size_t small_parcel_bytes = 16 << 10;
constexpr std::size_t most_bytes_in_flight = 12 << 20;
constexpr std::size_t most_steps_in_flight = 8;

bool is_large(const Parcel& parcel) {
  return parcel.bytes > small_parcel_bytes;
}

/// Gives the parcels consecutive places in a new buffer, and returns its start.
std::byte* give_memory(std::span<Parcel> parcels, BufferPool& pool, std::vector<Buffer>& buffers) {
  std::size_t bytes = 0;
  for (const Parcel& parcel : parcels) bytes += parcel.bytes;
  std::byte* next = buffers.emplace_back(pool.take(bytes)).data();
  for (Parcel& parcel : parcels) {
    parcel.data = next;
    next += parcel.bytes;
  }
  return parcels[0].data;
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

Transfer Post::exchange(bool is_sent, std::vector<Parcel> parcels, const Fill& fill) {
  if (parcels.empty()) return {};
  std::ranges::stable_sort(parcels, {},
                           [](const Parcel& parcel) { return std::pair(parcel.partner, is_large(parcel)); });
  Transfer transfer{std::move(parcels), {}, std::make_shared<Flight>(channel_)};
  for (auto first = transfer.parcels.begin(); first != transfer.parcels.end();) {
    const auto last = std::find_if(first + 1, transfer.parcels.end(), [&](const Parcel& next) {
      return next.partner != first->partner || is_large(next);
    });
    first->is_direct = first->data != nullptr && last == first + 1;
    if (!first->is_direct) give_memory({first, last}, pool_, transfer.buffers);
    if (!first->is_direct && is_sent) std::for_each(first, last, fill);
    const auto bytes = static_cast<std::size_t>(last[-1].data - first->data) + last[-1].bytes;
    transfer.flight->add(Flight::Message{is_sent, first->partner, first->data, bytes});
    first = last;
  }
  tape_.perform_as(Phase::waiting, &Flight::start, transfer.flight);
  return transfer;
}

Transfer Post::receive(std::vector<Parcel> parcels) {
  return exchange(false, std::move(parcels), {});
}

void Post::send(std::vector<Parcel> parcels, const Fill& fill, std::vector<Touch> lent) {
  if (parcels.empty()) return;
  sending_.push_back(exchange(true, std::move(parcels), fill));
  sending_.back().lent = std::move(lent);
}

Flight::Collective Post::lay_out(const Team& team, Type type, Transfer& transfer) {
  const auto member = [&](const Parcel& parcel) {
    return std::ranges::lower_bound(team.members, parcel.partner) - team.members.begin();
  };
  std::ranges::sort(transfer.parcels, {}, &Parcel::partner);
  Flight::Collective collective{team.communicator, team.rank, give_memory(transfer.parcels, pool_, transfer.buffers),
                                std::vector<int>(team.members.size()), type};
  for (const Parcel& parcel : transfer.parcels)
    collective.counts[member(parcel)] = static_cast<int>(parcel.bytes / size_of(type));
  return collective;
}

Transfer Post::launch(Transfer transfer, Flight::Collective collective) {
  transfer.flight = std::make_shared<Flight>(channel_);
  transfer.flight->add(std::move(collective));
  tape_.perform_as(Phase::waiting, &Flight::start, transfer.flight);
  if (!transfer.parcels.empty()) return transfer;
  sending_.push_back(std::move(transfer));
  return {};
}

Transfer Post::share(const Team& team, Type type, std::vector<Parcel> parcels, const Fill& fill) {
  Transfer transfer{std::move(parcels)};
  Flight::Collective collective = lay_out(team, type, transfer);
  const auto own = std::ranges::find(transfer.parcels, channel_.rank(), &Parcel::partner);
  if (own != transfer.parcels.end()) {
    fill(*own);
    transfer.parcels.erase(own);
  }
  return launch(std::move(transfer), std::move(collective));
}

Transfer Post::reduce(const Team& team, Type type, Reduction reduction, std::vector<Parcel> parcels, const Fill& fill) {
  Transfer transfer{std::move(parcels)};
  Flight::Collective collective = lay_out(team, type, transfer);
  collective.reduction = reduction;
  std::ranges::for_each(transfer.parcels, fill);
  std::erase_if(transfer.parcels, [&](const Parcel& parcel) { return parcel.partner != channel_.rank(); });
  if (!transfer.parcels.empty()) collective.result = give_memory(transfer.parcels, pool_, transfer.buffers);
  return launch(std::move(transfer), std::move(collective));
}

void Post::wait(const Transfer& transfer) {
  if (transfer.flight) tape_.perform_as(Phase::waiting, &Flight::wait, transfer.flight);
}

void Post::release(Transfer& transfer) {
  for (Buffer& buffer : transfer.buffers) pool_.give(std::move(buffer));
  transfer = {};
}

void Post::progress(const Transfer* awaited) {
  if (awaited != nullptr && awaited->flight) tape_.perform_as(Phase::waiting, &Flight::test, awaited->flight);
  if (!sending_.empty()) tape_.perform_as(Phase::waiting, &Flight::test, sending_.back().flight);
}

void Post::protect(const std::vector<Touch>& touches) {
  for (Transfer& transfer : sending_) {
    if (!conflict(transfer.lent, touches)) continue;
    wait(transfer);
    transfer.lent.clear();
  }
}

void Post::throttle() {
  std::size_t bytes = 0;
  std::size_t allowed = 0;
  for (auto transfer = sending_.rbegin(); transfer != sending_.rend() && allowed < most_steps_in_flight; ++transfer) {
    for (const Buffer& buffer : transfer->buffers) bytes += buffer.size();
    if (allowed > 0 && bytes > most_bytes_in_flight) break;
    ++allowed;
  }
  while (sending_.size() > allowed) finish_oldest();
}

void Post::finish() {
  while (!sending_.empty()) finish_oldest();
}

void Post::finish_oldest() {
  wait(sending_.front());
  release(sending_.front());
  sending_.pop_front();
}

}  // namespace loopcast
