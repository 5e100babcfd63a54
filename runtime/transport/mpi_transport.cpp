#include "runtime/transport/mpi_transport.hpp"

#include <atomic>
#include <numeric>

#include "runtime/transport/failure.hpp"
#include "runtime/transport/operations.hpp"

namespace loopcast {
namespace {

/// An MPI library has a limited number of requests, and the application needs some.
constexpr std::size_t most_persistent_requests = 1 << 13;
std::atomic<std::size_t> persistent_requests{0};

class MessageGroup final : public RequestGroup {
 public:
  MessageGroup(Channel& channel, const std::vector<Transport::Message>& messages, const Traffic& payload)
      : RequestGroup(channel.traffic(), payload), communicator_(channel.get()) {
    for (const Transport::Message& message : messages) {
      for_each_message(message.bytes, [&](std::size_t offset, int length) {
        messages_.push_back(
            {message.is_sent, message.partner, message.data + offset, static_cast<std::size_t>(length)});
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
  void post() override {
    if (has_started_ && !is_persistent_ && persistent_requests + requests_.size() <= most_persistent_requests) {
      is_persistent_ = true;
      persistent_requests += requests_.size();
    }
    has_started_ = true;
    for (std::size_t k = 0; k < messages_.size(); ++k) {
      const Transport::Message& message = messages_[k];
      MPI_Request& request = requests_[k];
      const auto make = [&](auto function) {
        check_mpi(function(message.data, static_cast<int>(message.bytes), MPI_BYTE, message.partner, Channel::data_tag,
                           communicator_, &request));
      };
      if (request == MPI_REQUEST_NULL && message.is_sent) make(is_persistent_ ? MPI_Send_init : MPI_Isend);
      if (request == MPI_REQUEST_NULL && !message.is_sent) make(is_persistent_ ? MPI_Recv_init : MPI_Irecv);
      if (is_persistent_) check_mpi(MPI_Start(&request));
    }
  }

  bool poll() override { return test_all(requests_.data(), requests_.size()); }

  MPI_Comm communicator_;
  std::vector<Transport::Message> messages_;
  Requests requests_;
  bool has_started_ = false;
  bool is_persistent_ = false;
};

class CollectiveGroup final : public RequestGroup {
 public:
  CollectiveGroup(Channel& channel, MPI_Comm subcomm, Transport::Collective collective, const Traffic& payload)
      : RequestGroup(channel.traffic(), payload),
        subcomm_(subcomm),
        collective_(std::move(collective)),
        operation_(collective_.reduction == Reduction::none ? MPI_OP_NULL : channel.operation(collective_.reduction)) {
    if (collective_.pieces.size() == 1) return;
    int members = 0;
    check_mpi(MPI_Comm_size(subcomm, &members));
    counts_.resize(members);
    for (const Transport::Collective::Piece& piece : collective_.pieces) counts_[piece.member] = piece.elements;
    std::exclusive_scan(counts_.begin(), counts_.end(), std::back_inserter(offsets_), 0);
  }

 private:
  void post() override {
    const auto [root, elements] = collective_.pieces[0];
    const bool has_root = counts_.empty();
    MPI_Datatype type = mpi_type_of(collective_.type);
    std::byte* data = collective_.data;
    if (collective_.reduction == Reduction::none) {
      check_mpi(has_root ? MPI_Ibcast(data, elements, type, root, subcomm_, &request_)
                         : MPI_Iallgatherv(MPI_IN_PLACE, 0, type, data, counts_.data(), offsets_.data(), type, subcomm_,
                                           &request_));
    } else {
      check_mpi(has_root ? MPI_Ireduce(data, collective_.result, elements, type, operation_, root, subcomm_, &request_)
                         : MPI_Ireduce_scatter(data, collective_.result, counts_.data(), type, operation_, subcomm_,
                                               &request_));
    }
  }

  bool poll() override { return test_all(&request_, 1); }

  MPI_Comm subcomm_;
  Transport::Collective collective_;
  MPI_Op operation_;
  std::vector<int> counts_;  ///< by member; empty if only one has a piece
  std::vector<int> offsets_;
  MPI_Request request_ = MPI_REQUEST_NULL;
};

}  // namespace

std::shared_ptr<RequestGroup> MpiTransport::prepare(const std::vector<Message>& messages) {
  return std::make_shared<MessageGroup>(channel_, messages, payload_of(messages));
}

std::shared_ptr<RequestGroup> MpiTransport::prepare(Collective collective) {
  const Traffic payload = payload_of(collective);
  MPI_Comm subcomm = subcomms_.at(collective.subcomm);
  return std::make_shared<CollectiveGroup>(channel_, subcomm, std::move(collective), payload);
}

}  // namespace loopcast
