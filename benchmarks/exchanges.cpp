// The exchanges in which each pair of ranks has data of its own: as the direct messages that plans use, and as MPI's
// non-blocking collectives.

#include <algorithm>
#include <vector>

#include "benchmarks/harness.hpp"
#include "runtime/transport/mpi_transport.hpp"

namespace loopcast::bench {
namespace {

/// Each rank has one piece for each other. In a gather only rank 0 gets any, and in a scatter only it sends.
class Exchange : public Trial {
 public:
  Exchange(const std::string& kind, int piece, bool is_direct)
      : kind_(kind),
        piece_(piece),
        is_direct_(is_direct),
        sent_(piece * ranks(), std::byte(1 + rank())),
        received_(sent_.size()) {
    std::vector<Transport::Message> messages;
    for (int other = 0; other < ranks(); ++other) {
      offsets_.push_back(other * piece);
      sent_counts_.push_back(travels(rank(), other) ? piece : 0);
      received_counts_.push_back(travels(other, rank()) ? piece : 0);
      if (travels(other, rank()))
        messages.push_back({false, other, &received_[offsets_[other]], static_cast<std::size_t>(piece)});
      if (travels(rank(), other))
        messages.push_back({true, other, &sent_[offsets_[other]], static_cast<std::size_t>(piece)});
    }
    MpiTransport transport(channel_);
    transport.connect_neighbours();
    request_group_ = transport.prepare(messages);
  }

  void reset() override { std::ranges::fill(received_, std::byte{0}); }

  void run() override {
    for (int round = is_small() ? 2 : std::min(8000, (256 << 20) / piece_); round > 0; --round) {
      if (round % 32 == 0) channel_.barrier();  // or a rank that only sends would flood the others

      if (is_direct_) {
        request_group_->start();
        request_group_->wait();
      } else {
        Requests requests{start_collective()};
        wait(requests);
      }
    }
  }

  std::string check() override {
    for (int at = 0; at < std::ssize(received_); ++at) {
      if (received_[at] != std::byte(travels(at / piece_, rank()) ? 1 + (at / piece_) : 0)) return "a wrong byte";
    }
    return {};
  }

 private:
  [[nodiscard]] bool travels(int from, int to) const {
    return from != to && (kind_ != "gather" || to == 0) && (kind_ != "scatter" || from == 0);
  }

  MPI_Request start_collective() {
    MPI_Request request = MPI_REQUEST_NULL;
    if (kind_ == "gather") {
      MPI_Igatherv(sent_.data(), sent_counts_[0], MPI_BYTE, received_.data(), received_counts_.data(), offsets_.data(),
                   MPI_BYTE, 0, channel_.get(), &request);
    } else if (kind_ == "scatter") {
      MPI_Iscatterv(sent_.data(), sent_counts_.data(), offsets_.data(), MPI_BYTE, received_.data(), received_counts_[0],
                    MPI_BYTE, 0, channel_.get(), &request);
    } else {
      MPI_Ialltoallv(sent_.data(), sent_counts_.data(), offsets_.data(), MPI_BYTE, received_.data(),
                     received_counts_.data(), offsets_.data(), MPI_BYTE, channel_.get(), &request);
    }
    return request;
  }

  std::string kind_;
  int piece_;
  bool is_direct_;
  std::vector<std::byte> sent_;
  std::vector<std::byte> received_;
  std::vector<int> offsets_;
  std::vector<int> sent_counts_;
  std::vector<int> received_counts_;
  Channel channel_{MPI_COMM_WORLD};
  std::shared_ptr<RequestGroup> request_group_;
};

bool add_exchanges() {
  for (const std::string kind : {"all_to_all", "gather", "scatter"}) {
    for (const int piece : {1 << 10, 1 << 20}) {
      const std::string problem = "exchange_" + kind + "_" + std::to_string(piece);
      add(problem + "/direct", [=] { return std::make_unique<Exchange>(kind, piece, true); }, 7);
      add(problem + "/collective", [=] { return std::make_unique<Exchange>(kind, piece, false); }, 7);
    }
  }
  return true;
}

const bool are_added = add_exchanges();

}  // namespace
}  // namespace loopcast::bench
