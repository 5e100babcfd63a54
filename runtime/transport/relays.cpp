#include "runtime/transport/relays.hpp"

#include <optional>

#include "mapper/comm/broadcast_tree.hpp"
#include "runtime/transport/failure.hpp"
#include "runtime/transport/polling.hpp"
#include "runtime/transport/simulation.hpp"

namespace loopcast {
namespace {

/// Every MPI has at least these.
constexpr int tags = 1 << 15;

}  // namespace

/// One root's piece of a broadcast, at one rank of its tree.
struct Relays::Stream {
  MPI_Comm subcomm = MPI_COMM_NULL;
  std::byte* data = nullptr;
  std::size_t bytes = 0;
  int parent = -1;
  std::vector<int> children{};
  std::optional<std::pair<MPI_Comm, int>> source{};  ///< of a root that gets its piece from outside
  Requests receives{};                               ///< by chunk. A root has none, or the first for all
  Requests sends{};                                  ///< by chunk and child
  int tag = 0;
  std::size_t passed_on = 0;  ///< chunks

  [[nodiscard]] bool is_through() const { return children.empty() || passed_on == receives.size(); }
  [[nodiscard]] std::span<std::byte> chunk(std::size_t k) const {
    return {data + (bytes * k / receives.size()), data + (bytes * (k + 1) / receives.size())};
  }

  /// What the next chunk still waits for; null if nothing. SimGrid would share a link among all chunks that are posted,
  /// where a real adapter sends them in turn. So there each waits for the one before.
  [[nodiscard]] MPI_Request* obstacle() {
    for (std::size_t k = 0; k < children.size() && passed_on > 0 && is_simulated(); ++k) {
      MPI_Request& send = sends[((passed_on - 1) * children.size()) + k];
      if (send != MPI_REQUEST_NULL) return &send;
    }
    return receives[passed_on] != MPI_REQUEST_NULL ? &receives[passed_on] : nullptr;
  }

  void pass_on_ready() {
    while (!is_through() && obstacle() == nullptr) pass_on_next();
  }

  void pass_on_next() {
    const std::span<std::byte> part = chunk(passed_on);
    for (std::size_t at = children.size() * passed_on++; const int child : children)
      check_mpi(MPI_Isend(part.data(), static_cast<int>(part.size()), MPI_BYTE, child, tag, subcomm, &sends[at++]));
  }

  void start() {
    passed_on = 0;
    if (source) {
      return check_mpi(MPI_Irecv(data, static_cast<int>(bytes), MPI_BYTE, source->second, Channel::entry_tag,
                                 source->first, receives.data()));
    }
    for (std::size_t k = 0; k < receives.size() && parent >= 0; ++k) {
      const std::span<std::byte> part = chunk(k);
      check_mpi(MPI_Irecv(part.data(), static_cast<int>(part.size()), MPI_BYTE, parent, tag, subcomm, &receives[k]));
    }
    pass_on_ready();
  }
};

class Relays::Broadcast final : public RequestGroup {
 public:
  Broadcast(std::shared_ptr<Relays> relays, std::vector<Stream> streams, Traffic& traffic, const Traffic& payload)
      : RequestGroup(traffic, payload), relays_(std::move(relays)), streams_(std::move(streams)) {}
  ~Broadcast() override {
    for (Stream& stream : streams_) std::erase(relays_->active_, &stream);
  }

  void wait_for_data() override {
    for (Stream& stream : streams_)
      stream.children.empty() ? relays_->wait(stream.receives) : relays_->see_through(stream);
  }

 private:
  void post() override {
    int& tag = relays_->last_tags_[streams_[0].subcomm];
    for (Stream& stream : streams_) {
      stream.tag = tag = (tag + 1) % tags;
      stream.start();
      if (!stream.is_through()) relays_->active_.push_back(&stream);
    }
  }

  bool poll() override {
    relays_->advance();
    return std::ranges::all_of(streams_, [](Stream& stream) {
      Requests& last = stream.children.empty() ? stream.receives : stream.sends;
      return stream.is_through() && test_messages(last);
    });
  }

  void block() override {
    wait_for_data();
    for (Stream& stream : streams_) relays_->wait(stream.sends);
  }

  std::shared_ptr<Relays> relays_;
  std::vector<Stream> streams_;
};

std::shared_ptr<RequestGroup> Relays::broadcast(Channel& channel, MPI_Comm subcomm, const HostBlocks& members,
                                                const Transport::Collective& collective, const Traffic& payload) {
  std::vector<Stream> streams;
  std::byte* data = collective.data;
  for (const auto& [root, elements, source] : collective.pieces) {
    const std::size_t bytes = elements * size_of(collective.type);
    const BroadcastTree tree(members, static_cast<std::int64_t>(bytes));
    Stream& stream = streams.emplace_back(
        Stream{subcomm, data, bytes, tree.parent(root, collective.member), tree.children(root, collective.member)});
    if (root == collective.member && source >= 0) stream.source = {channel.get(), source};
    stream.receives.assign(tree.chunks(), MPI_REQUEST_NULL);
    stream.sends.assign(tree.chunks() * stream.children.size(), MPI_REQUEST_NULL);
    data += bytes;
  }
  return std::make_shared<Broadcast>(shared_from_this(), std::move(streams), channel.traffic(), payload);
}

Requests& Relays::obstacles() {
  obstacles_.clear();
  for (Stream* stream : active_) obstacles_.push_back(*stream->obstacle());
  return obstacles_;
}

void Relays::clear_obstacle(int position) {
  Stream& stream = *active_[position];
  *stream.obstacle() = MPI_REQUEST_NULL;
  stream.pass_on_ready();
  if (stream.is_through()) std::erase(active_, &stream);
}

void Relays::advance() {
  if (mailboxes) mailboxes->advance();
  while (!active_.empty()) {
    const int ended = test_any_message(obstacles());
    if (ended < 0) return;
    clear_obstacle(ended);
  }
}

void Relays::block(MPI_Request& other) {
  Requests& awaited = obstacles();
  awaited.push_back(other);
  int ended = 0;
  check_mpi(MPI_Waitany(static_cast<int>(awaited.size()), awaited.data(), &ended, MPI_STATUS_IGNORE));
  other = awaited.back();
  if (ended < std::ssize(active_)) clear_obstacle(ended);
}

void Relays::wait(std::span<MPI_Request> requests) {
  if (requests.empty()) return;
  if (is_simulated()) {
    for (MPI_Request& request : requests) {
      while (request != MPI_REQUEST_NULL && !is_idle()) block(request);
    }
    return wait_all(requests.data(), requests.size());
  }
  for (Backoff backoff; !is_idle(); backoff.idle()) {
    advance();
    if (test_all(requests.data(), requests.size())) return;
  }
  wait_all(requests.data(), requests.size());
}

void Relays::see_through(const Stream& stream) {
  for (Backoff backoff; !stream.is_through();) {
    if (MPI_Request none = MPI_REQUEST_NULL; is_simulated()) {
      block(none);
    } else {
      advance();
      backoff.idle();
    }
  }
}

}  // namespace loopcast
