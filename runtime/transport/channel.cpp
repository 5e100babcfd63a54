#include "runtime/transport/channel.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "runtime/transport/failure.hpp"
#include "runtime/transport/launcher.hpp"
#include "runtime/transport/library.hpp"
#include "runtime/transport/mailboxes.hpp"
#include "runtime/transport/operations.hpp"
#include "runtime/transport/simulation.hpp"

namespace loopcast {
namespace {

constexpr int vote_tag = Channel::entry_tag + 1;

/// Runs a collective operation. MPI's blocking calls spin, which starves ranks that share a core, so it polls the
/// non-blocking twin. But SMPI has good algorithms only for the blocking ones.
template <class Blocking, class Start, class... Arguments>
void complete(Blocking blocking, Start start, Arguments... arguments) {
  if (is_simulated()) return check_mpi(blocking(arguments...));
  MPI_Request request = MPI_REQUEST_NULL;
  check_mpi(start(arguments..., &request));
  wait_all(&request, 1);
}

using Votes = std::array<std::int64_t, 4>;

/// The maximum over all ranks. In each round a rank hears from twice as far; that it may hear of a rank twice does a
/// maximum no harm. Every call of a nest pays for this, and MPI_Iallreduce takes about twice as long.
Votes greatest(Votes votes, MPI_Comm communicator, int rank, int size) {
  for (int distance = 1; distance < size; distance *= 2) {
    Votes heard{};
    std::array<MPI_Request, 2> requests{};
    check_mpi(MPI_Irecv(heard.data(), heard.size(), MPI_INT64_T, (rank + size - distance) % size, vote_tag,
                        communicator, &requests[0]));
    check_mpi(MPI_Isend(votes.data(), votes.size(), MPI_INT64_T, (rank + distance) % size, vote_tag, communicator,
                        &requests[1]));
    wait_all(requests.data(), requests.size());
    for (std::size_t k = 0; k < votes.size(); ++k) votes[k] = std::max(votes[k], heard[k]);
  }
  return votes;
}

}  // namespace

Channel::Channel(MPI_Comm communicator) {
  require_mpi();
  require_matching_launcher();
  if (communicator == MPI_COMM_NULL) throw Error(Error::Kind::bad_input, "the communicator is MPI_COMM_NULL");
  int is_inter = 0;
  check_mpi(MPI_Comm_test_inter(communicator, &is_inter));
  if (is_inter != 0)
    throw Error(Error::Kind::bad_input, "loopcast needs an intracommunicator; see MPI_Intercomm_merge");
  complete(MPI_Comm_dup, MPI_Comm_idup, communicator, &communicator_);
  MPI_Comm_rank(communicator_, &rank_);
  MPI_Comm_size(communicator_, &size_);
}

Channel::Channel(Channel& original, int new_rank)
    : rank_(new_rank), size_(original.size_), traffic_(original.traffic_) {
  original.barrier();
  check_mpi(MPI_Comm_split(original.communicator_, 0, new_rank, &communicator_));
}

// The standard lets MPI_Comm_free wait for the other ranks, but advises against it. MPICH and Open MPI only count
// references down, and a test holds each MPI to that.
Channel::~Channel() {
  if (is_finalized()) return;
  for (auto& entry : operations_) MPI_Op_free(&entry.second);
  for (auto& entry : subcomms_) MPI_Comm_free(&entry.second);
  MPI_Comm_free(&communicator_);
}

MPI_Comm Channel::subcomm(const std::vector<int>& name, int colour, int member) {
  if (subcomms_.contains(name)) return subcomms_.at(name);
  barrier();  // splitting blocks, so let no rank spin in it for long
  MPI_Comm made = MPI_COMM_NULL;
  check_mpi(MPI_Comm_split(communicator_, colour, member, &made));
  return subcomms_[name] = made;
}

const std::shared_ptr<Mailboxes>& Channel::mailboxes() {
  return mailboxes_ ? *mailboxes_ : mailboxes_.emplace(Mailboxes::connect(*this));
}

std::pair<MPI_Op, MPI_Datatype> Channel::operation(Reduction reduction, Type type) {
  if (const auto own = predefined_operation(reduction, type)) return *own;
  if (!operations_.contains(reduction)) operations_[reduction] = create_operation(reduction);
  return {operations_.at(reduction), mpi_type_of(type)};
}

void Channel::send(int to, const std::byte* data, std::size_t bytes, Requests& requests) {
  for_each_message(bytes, [&](std::size_t offset, int length) {
    check_mpi(MPI_Isend(data + offset, length, MPI_BYTE, to, data_tag, communicator_, &requests.emplace_back()));
    ++traffic_->messages_sent;
  });
  traffic_->bytes_sent += static_cast<std::int64_t>(bytes);
}

void Channel::receive(int from, std::byte* data, std::size_t bytes, Requests& requests) {
  for_each_message(bytes, [&](std::size_t offset, int length) {
    check_mpi(MPI_Irecv(data + offset, length, MPI_BYTE, from, data_tag, communicator_, &requests.emplace_back()));
  });
  traffic_->bytes_received += static_cast<std::int64_t>(bytes);
}

void Channel::call_error_handler() const {
  MPI_Comm_call_errhandler(communicator_, MPI_ERR_OTHER);
}

void Channel::barrier() {
  if (size_ > 1) complete(MPI_Barrier, MPI_Ibarrier, communicator_);
}

void Channel::broadcast(void* data, std::size_t bytes, int root) {
  if (size_ == 1) return;
  for_each_message(bytes, [&](std::size_t offset, int length) {
    complete(MPI_Bcast, MPI_Ibcast, static_cast<std::byte*>(data) + offset, length, MPI_BYTE, root, communicator_);
  });
}

void Channel::broadcast(std::string& text, int root) {
  std::uint64_t length = text.size();
  broadcast(&length, sizeof length, root);
  text.resize(length);
  broadcast(text.data(), length, root);
}

void Channel::reduce_all(std::span<std::int64_t> values, Reduction max_or_sum) {
  if (size_ == 1 || values.empty()) return;
  complete(MPI_Allreduce, MPI_Iallreduce, MPI_IN_PLACE, values.data(), static_cast<int>(values.size()), MPI_INT64_T,
           max_or_sum == Reduction::max ? MPI_MAX : MPI_SUM, communicator_);
}

std::vector<std::int64_t> Channel::gather_all(const std::vector<std::int64_t>& mine) {
  std::vector<std::int64_t> all;
  gather_all(mine, all);
  return all;
}

void Channel::gather_all(std::span<const std::int64_t> mine, std::vector<std::int64_t>& all) {
  if (size_ == 1) return all.assign(mine.begin(), mine.end());
  all.resize(mine.size() * size_);
  const int count = static_cast<int>(mine.size());
  complete(MPI_Allgather, MPI_Iallgather, mine.data(), count, MPI_INT64_T, all.data(), count, MPI_INT64_T,
           communicator_);
}

std::vector<std::int64_t> Channel::exchange_all(const std::vector<std::int64_t>& mine) {
  std::vector<std::int64_t> theirs(size_);
  complete(MPI_Alltoall, MPI_Ialltoall, mine.data(), 1, MPI_INT64_T, theirs.data(), 1, MPI_INT64_T, communicator_);
  return theirs;
}

std::vector<std::string> Channel::gather(const std::string& mine) {
  const std::vector<std::int64_t> lengths = gather_all({std::ssize(mine)});
  const Traffic before = *traffic_;
  std::vector<std::string> texts(rank_ == 0 ? size_ : 0, mine);
  Requests requests;
  if (rank_ != 0) send(0, reinterpret_cast<const std::byte*>(mine.data()), mine.size(), requests);
  for (int from = 1; from < std::ssize(texts); ++from) {
    texts[from].resize(lengths[from]);
    receive(from, reinterpret_cast<std::byte*>(texts[from].data()), texts[from].size(), requests);
  }
  wait(requests);
  *traffic_ = before;
  return texts;
}

void Channel::gather_in_turn(const std::string& mine, const std::function<void(const std::string&)>& take) {
  const std::vector<std::int64_t> lengths = gather_all({std::ssize(mine)});
  std::string text;
  together([&] { text.reserve(rank_ == 0 ? std::ranges::max(lengths) : 0); });
  const Traffic before = *traffic_;
  Requests requests;
  // A rank sends only when it is asked, or MPI might hold the texts of all in its own buffers.
  std::byte turn{};
  if (rank_ == 0) {
    take(mine);
    for (int from = 1; from < size_; ++from) {
      text.resize(lengths[from]);
      receive(from, reinterpret_cast<std::byte*>(text.data()), text.size(), requests);
      send(from, &turn, 1, requests);
      wait(requests);
      take(text);
    }
  } else {
    receive(0, &turn, 1, requests);
    wait(requests);
    send(0, reinterpret_cast<const std::byte*>(mine.data()), mine.size(), requests);
    wait(requests);
  }
  *traffic_ = before;
}

bool Channel::is_unanimous(std::uint64_t digest, const std::exception_ptr& failure) {
  require_mpi();
  // One maximum answers all: the digests are equal if their greatest is their least, and the first rank that failed
  // has the greatest distance from the end.
  const auto value = static_cast<std::int64_t>(digest);
  const Votes votes =
      greatest({value, ~value, failure ? size_ - rank_ : 0, failure ? 0 : 1}, communicator_, rank_, size_);
  if (votes[2] != 0) throw_failure(size_ - static_cast<int>(votes[2]), votes[3] == 0, failure);
  return votes[0] == ~votes[1];
}

void Channel::throw_failure(int failed_rank, bool is_everywhere, const std::exception_ptr& failure) {
  Error::Kind kind = Error::Kind::failure;
  std::string message;
  if (rank_ == failed_rank) {
    const Error error = as_error(failure);
    kind = error.kind();
    message = is_everywhere ? error.what() : fmt::format("{} (on rank {})", error.what(), rank_);
  }
  broadcast(&kind, sizeof kind, failed_rank);
  broadcast(message, failed_rank);
  throw Error(kind, message);
}

void Channel::throw_disagreement(std::uint64_t digest, const std::string& description) {
  const std::vector<std::int64_t> digests = gather_all({static_cast<std::int64_t>(digest)});
  const auto differs = [&](std::int64_t other) { return other != digests[0]; };
  const int odd_rank = static_cast<int>(std::ranges::find_if(digests, differs) - digests.begin());
  std::string first = description;
  std::string odd = description;
  broadcast(first, 0);
  broadcast(odd, odd_rank);
  throw Error(Error::Kind::bad_input,
              fmt::format("the ranks disagree: rank 0 {}, but rank {} {}\n"
                          "  all ranks must make the same calls, in the same order and with the same arguments",
                          first, odd_rank, odd));
}

bool is_finalized() {
  int finalized = 0;
  MPI_Finalized(&finalized);
  return finalized != 0;
}

bool test_all(MPI_Request* requests, std::size_t count) {
  int is_done = 0;
  // GCC takes MPICH's MPI_STATUSES_IGNORE for an array of no elements.
  MPI_Status* volatile ignored = MPI_STATUSES_IGNORE;
  check_mpi(MPI_Testall(static_cast<int>(count), requests, &is_done, ignored));
  return is_done != 0;
}

void wait_all(MPI_Request* requests, std::size_t count) {
  MPI_Status* volatile ignored = MPI_STATUSES_IGNORE;
  if (is_simulated()) return check_mpi(MPI_Waitall(static_cast<int>(count), requests, ignored));
  for (Backoff backoff; !test_all(requests, count);) backoff.idle();
}

bool test(Requests& requests) {
  if (!requests.empty() && !test_all(requests.data(), requests.size())) return false;
  requests.clear();
  return true;
}

void wait(Requests& requests) {
  if (!requests.empty()) wait_all(requests.data(), requests.size());
  requests.clear();
}

}  // namespace loopcast
