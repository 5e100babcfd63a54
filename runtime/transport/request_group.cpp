#include "runtime/transport/request_group.hpp"

#include <algorithm>
#include <atomic>
#include <numeric>

#include "runtime/transport/failure.hpp"
#include "runtime/transport/operations.hpp"

namespace loopcast {

namespace {

/// An MPI library has a limited number of requests, and the application needs some.
constexpr std::size_t most_persistent_requests = 1 << 13;
std::atomic<std::size_t> persistent_requests{0};

}  // namespace

RequestGroup::~RequestGroup() {
  if (is_persistent_) persistent_requests -= requests_.size();
  if (!is_complete_ || is_finalized()) return;
  for (MPI_Request& request : requests_) {
    if (request != MPI_REQUEST_NULL) MPI_Request_free(&request);
  }
}

void RequestGroup::add(const Message& message) {
  for_each_message(message.bytes, [&](std::size_t offset, int length) {
    transfers_.emplace_back(
        Message{message.is_sent, message.partner, message.data + offset, static_cast<std::size_t>(length)});
  });
}

void RequestGroup::add(Collective collective) {
  std::exclusive_scan(collective.counts.begin(), collective.counts.end(), std::back_inserter(collective.offsets), 0);
  transfers_.emplace_back(std::move(collective));
}

void RequestGroup::start() {
  requests_.resize(transfers_.size(), MPI_REQUEST_NULL);
  is_complete_ = transfers_.empty();
  if (has_started_ && !is_persistent_ && persistent_requests + requests_.size() <= most_persistent_requests) {
    is_persistent_ = true;
    persistent_requests += requests_.size();
  }
  for (std::size_t k = 0; k < transfers_.size(); ++k) {
    std::visit([&](const auto& transfer) { post(transfer, requests_[k]); }, transfers_[k]);
  }
  has_started_ = true;
}

void RequestGroup::post(const Message& message, MPI_Request& request) {
  const auto length = static_cast<int>(message.bytes);
  const auto make = [&](auto function) {
    check_mpi(function(message.data, length, MPI_BYTE, message.partner, Channel::data_tag, channel_.get(), &request));
  };
  if (request == MPI_REQUEST_NULL && message.is_sent) make(is_persistent_ ? MPI_Send_init : MPI_Isend);
  if (request == MPI_REQUEST_NULL && !message.is_sent) make(is_persistent_ ? MPI_Recv_init : MPI_Irecv);
  if (is_persistent_) check_mpi(MPI_Start(&request));
  Traffic& traffic = channel_.traffic();
  (message.is_sent ? traffic.bytes_sent : traffic.bytes_received) += length;
  traffic.messages_sent += message.is_sent ? 1 : 0;
}

void RequestGroup::post(const Collective& collective, MPI_Request& request) {
  const std::vector<int>& counts = collective.counts;
  const int all = collective.offsets.back() + counts.back();
  const int own = counts[collective.member];
  const auto root = static_cast<int>(std::ranges::find(counts, all) - counts.begin());
  const bool has_root = root < std::ssize(counts);
  const bool is_reduced = collective.reduction != Reduction::none;
  MPI_Datatype type = mpi_type_of(collective.type);
  MPI_Comm subcomm = collective.subcomm;
  if (!is_reduced) {
    check_mpi(has_root ? MPI_Ibcast(collective.data, all, type, root, subcomm, &request)
                       : MPI_Iallgatherv(MPI_IN_PLACE, 0, type, collective.data, counts.data(),
                                         collective.offsets.data(), type, subcomm, &request));
  } else {
    MPI_Op operation = channel_.operation(collective.reduction);
    check_mpi(has_root ? MPI_Ireduce(collective.data, collective.result, all, type, operation, root, subcomm, &request)
                       : MPI_Ireduce_scatter(collective.data, collective.result, counts.data(), type, operation,
                                             subcomm, &request));
  }
  const auto size = static_cast<std::int64_t>(size_of(collective.type));
  const int sent = is_reduced ? all - own : own;
  Traffic& traffic = channel_.traffic();
  traffic.bytes_sent += sent * size;
  traffic.bytes_received += (all - sent) * size;
  traffic.messages_sent += sent > 0 ? 1 : 0;
}

bool RequestGroup::test() {
  is_complete_ = is_complete_ || test_all(requests_.data(), requests_.size());
  return is_complete_;
}

void RequestGroup::wait() {
  for (Backoff backoff; !test();) backoff.idle();
}

}  // namespace loopcast
