#include "runtime/transport/mpi_transport.hpp"

#include <atomic>
#include <numeric>

#include "mapper/comm/broadcast_tree.hpp"
#include "runtime/transport/failure.hpp"
#include "runtime/transport/operations.hpp"
#include "runtime/transport/polling.hpp"
#include "runtime/transport/simulation.hpp"

namespace loopcast {
namespace {

/// An MPI library has a limited number of requests, and the application needs some.
constexpr std::size_t most_persistent_requests = 1 << 13;
std::atomic<std::size_t> persistent_requests{0};

/// A group that is not passed on.
class PlainGroup : public RequestGroup {
 public:
  PlainGroup(Channel& channel, std::shared_ptr<Relays> relays, const Traffic& payload)
      : RequestGroup(channel.traffic(), payload), relays_(std::move(relays)) {}

 protected:
  void block() override { relays_->wait(requests_); }

  Requests requests_;
  std::shared_ptr<Relays> relays_;

 private:
  virtual bool test_requests() = 0;
  bool poll() override {
    relays_->advance();
    return test_requests();
  }
};

class MessageGroup final : public PlainGroup {
 public:
  MessageGroup(Channel& channel, std::shared_ptr<Relays> relays, const std::vector<Transport::Message>& messages,
               const Traffic& payload)
      : PlainGroup(channel, std::move(relays), payload), communicator_(channel.get()), letters_(relays_->mailboxes) {
    for (const Transport::Message& message : messages) {
      for_each_message(message.bytes, [&](std::size_t offset, int length) {
        const Transport::Message part{message.is_sent, message.partner, message.data + offset,
                                      static_cast<std::size_t>(length), message.is_entry};
        if (!letters_.take(part)) messages_.push_back(part);
      });
    }
    requests_.resize(messages_.size(), MPI_REQUEST_NULL);
  }

  ~MessageGroup() override {
    if (is_persistent_) persistent_requests -= requests_.size();
    if (!is_complete() || is_finalized()) return;
    for (MPI_Request& request : requests_) {
      if (request != MPI_REQUEST_NULL) MPI_Request_free(&request);
    }
  }

 private:
  bool test_requests() override { return letters_.test() && (requests_.empty() || test_messages(requests_)); }

  void block() override {
    if (letters_.is_empty()) return PlainGroup::block();
    for (Backoff backoff; !test(); backoff.idle()) relays_->mailboxes->let_mpi_progress();
  }

  void post() override {
    if (has_started_ && !is_persistent_ && !is_simulated() &&
        persistent_requests + requests_.size() <= most_persistent_requests) {
      is_persistent_ = true;
      persistent_requests += requests_.size();
    }
    has_started_ = true;
    for (std::size_t k = 0; k < messages_.size(); ++k) {
      const Transport::Message& message = messages_[k];
      MPI_Request& request = requests_[k];
      const auto make = [&](auto function) {
        check_mpi(function(message.data, static_cast<int>(message.bytes), MPI_BYTE, message.partner,
                           message.is_entry ? Channel::entry_tag : Channel::data_tag, communicator_, &request));
      };
      if (request == MPI_REQUEST_NULL && message.is_sent) make(is_persistent_ ? MPI_Send_init : MPI_Isend);
      if (request == MPI_REQUEST_NULL && !message.is_sent) make(is_persistent_ ? MPI_Recv_init : MPI_Irecv);
      if (is_persistent_) check_mpi(MPI_Start(&request));
    }
    letters_.start();
  }

  MPI_Comm communicator_;
  Mailboxes::Batch letters_;
  std::vector<Transport::Message> messages_;  ///< for MPI
  bool has_started_ = false;
  bool is_persistent_ = false;
};

/// A reduction, or a broadcast of many small pieces.
class CollectiveGroup final : public PlainGroup {
 public:
  CollectiveGroup(Channel& channel, std::shared_ptr<Relays> relays, MPI_Comm subcomm, Transport::Collective collective,
                  const Traffic& payload)
      : PlainGroup(channel, std::move(relays), payload),
        subcomm_(subcomm),
        collective_(std::move(collective)),
        type_(mpi_type_of(collective_.type)) {
    requests_.push_back(MPI_REQUEST_NULL);
    if (collective_.reduction != Reduction::none)
      std::tie(operation_, type_) = channel.operation(collective_.reduction, collective_.type);
    if (collective_.pieces.size() == 1) return;
    int members = 0;
    check_mpi(MPI_Comm_size(subcomm, &members));
    counts_.resize(members);
    for (const Transport::Collective::Piece& piece : collective_.pieces) counts_[piece.member] = piece.elements;
    std::exclusive_scan(counts_.begin(), counts_.end(), std::back_inserter(offsets_), 0);
  }

 private:
  bool test_requests() override { return test_all(requests_.data(), requests_.size()); }

  void post() override {
    const auto [root, elements, source] = collective_.pieces[0];
    std::byte* data = collective_.data;
    MPI_Request* request = requests_.data();
    if (collective_.reduction == Reduction::none) {
      check_mpi(
          MPI_Iallgatherv(MPI_IN_PLACE, 0, type_, data, counts_.data(), offsets_.data(), type_, subcomm_, request));
    } else if (counts_.empty()) {
      check_mpi(MPI_Ireduce(data, collective_.result, elements, type_, operation_, root, subcomm_, request));
    } else {
      check_mpi(MPI_Ireduce_scatter(data, collective_.result, counts_.data(), type_, operation_, subcomm_, request));
    }
  }

  MPI_Comm subcomm_;
  Transport::Collective collective_;
  MPI_Datatype type_;
  MPI_Op operation_ = MPI_OP_NULL;
  std::vector<int> counts_;  ///< by member; empty if only one has a piece
  std::vector<int> offsets_;
};

}  // namespace

std::shared_ptr<RequestGroup> MpiTransport::prepare(const std::vector<Message>& messages) {
  return std::make_shared<MessageGroup>(channel_, relays_, messages, payload_of(messages));
}

std::shared_ptr<RequestGroup> MpiTransport::prepare(Collective collective) {
  const Traffic payload = payload_of(collective);
  const auto& [subcomm, members] = subcomms_.at(collective.subcomm);
  const bool has_entries =
      std::ranges::any_of(collective.pieces, [](const Collective::Piece& piece) { return piece.source >= 0; });
  if (collective.reduction == Reduction::none &&
      (has_entries || goes_by_trees(std::ssize(collective.pieces), payload.bytes_sent + payload.bytes_received)))
    return relays_->broadcast(channel_, subcomm, members, collective, payload);
  return std::make_shared<CollectiveGroup>(channel_, relays_, subcomm, std::move(collective), payload);
}

}  // namespace loopcast
