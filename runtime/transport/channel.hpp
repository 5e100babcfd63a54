#pragma once

#include <mpi.h>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <exception>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "runtime/transport/backoff.hpp"
#include "runtime/transport/transport.hpp"
#include "support/type.hpp"

namespace loopcast {

class Mailboxes;

using Requests = std::vector<MPI_Request>;

/// A private duplicate of the caller's communicator. Messages between two ranks match in the order posted.
class Channel {
 public:
  static constexpr int data_tag = 0;
  static constexpr int entry_tag = 1;

  /// Collective.
  explicit Channel(MPI_Comm communicator);
  /// Collective. The same ranks, in the order of the numbers that they give. Both channels count their traffic as one.
  Channel(Channel& original, int new_rank);
  ~Channel();
  Channel(const Channel&) = delete;
  Channel& operator=(const Channel&) = delete;

  [[nodiscard]] MPI_Comm get() const { return communicator_; }
  [[nodiscard]] int rank() const { return rank_; }
  [[nodiscard]] int size() const { return size_; }
  Traffic& traffic() { return *traffic_; }

  /// Starts a transfer of any length, counts it, and appends its requests.
  void send(int to, const std::byte* data, std::size_t bytes, Requests& requests);
  void receive(int from, std::byte* data, std::size_t bytes, Requests& requests);

  /// Collective. The sub-communicator of the ranks that give this colour, in the order of their `member`. The channel
  /// keeps it under a name, which must be the same on all ranks.
  MPI_Comm subcomm(const std::vector<int>& name, int colour, int member);
  /// Collective at first. Null if all messages must go through MPI.
  const std::shared_ptr<Mailboxes>& mailboxes();
  /// With the type to give MPI for it.
  std::pair<MPI_Op, MPI_Datatype> operation(Reduction reduction, Type type);

  /// Collective. Runs `action`; if it throws on any rank, all throw the same loopcast::Error.
  template <class Action>
  void together(const Action& action) {
    const auto act = [&] {
      action();
      return std::uint64_t{0};
    };
    agree(act, [] { return std::string("is within an earlier operation"); });
  }

  /// Collective. Like `together`, but rank 0 alone acts, and for all, so that its error is not marked as its own.
  template <class Action>
  void together_on_root(const Action& action) {
    std::exception_ptr failure;
    try {
      if (rank_ == 0) action();
    } catch (...) {
      failure = std::current_exception();
    }
    bool has_failed = failure != nullptr;
    broadcast(&has_failed, sizeof has_failed, 0);
    if (has_failed) throw_failure(0, true, failure);
  }

  /// Collective, at the price of one small reduction. Like `together`, but `action` returns a digest of what this
  /// rank is about to do. If the digests differ, all throw an error with two ranks' words from `describe`.
  template <class Action, class Describe>
  void agree(const Action& action, const Describe& describe) {
    std::uint64_t digest = 0;
    std::exception_ptr failure;
    try {
      digest = action();
    } catch (...) {
      failure = std::current_exception();
    }
    if (!is_unanimous(digest, failure)) throw_disagreement(digest, describe());
  }

  /// Takes the place of the `agree` with which the other ranks begin some operation. All throw.
  void fail_in_place_of_agreement(const std::exception_ptr& failure) {
    agree([&]() -> std::uint64_t { std::rethrow_exception(failure); }, [] { return std::string(); });
  }

  /// The one that the application has set on its communicator. MPI's default ends the job.
  void call_error_handler() const;

  // Collectives for control data, which is not counted as traffic.

  void barrier();
  void broadcast(void* data, std::size_t bytes, int root);
  void broadcast(std::string& text, int root);
  /// Replaces each value by the greatest over all ranks, or by the sum.
  void reduce_all(std::span<std::int64_t> values, Reduction max_or_sum);
  /// The values of all ranks, in the order of the ranks. Each gives as many.
  std::vector<std::int64_t> gather_all(const std::vector<std::int64_t>& mine);
  void gather_all(std::span<const std::int64_t> mine, std::vector<std::int64_t>& all);
  /// Each gives one value for each rank, and gets the one that each has given for it.
  std::vector<std::int64_t> exchange_all(const std::vector<std::int64_t>& mine);
  /// The texts of all ranks on rank 0, and none elsewhere.
  std::vector<std::string> gather(const std::string& mine);
  /// Rank 0 is shown the texts of all ranks in their order, and holds one at a time. `take` must not throw.
  void gather_in_turn(const std::string& mine, const std::function<void(const std::string&)>& take);

 private:
  /// Throws the failure of the first rank that has one.
  bool is_unanimous(std::uint64_t digest, const std::exception_ptr& failure);
  [[noreturn]] void throw_failure(int failed_rank, bool is_everywhere, const std::exception_ptr& failure);
  [[noreturn]] void throw_disagreement(std::uint64_t digest, const std::string& description);

  MPI_Comm communicator_ = MPI_COMM_NULL;
  int rank_ = 0;
  int size_ = 1;
  std::shared_ptr<Traffic> traffic_ = std::make_shared<Traffic>();
  std::map<std::vector<int>, MPI_Comm> subcomms_;
  std::map<Reduction, MPI_Op> operations_;
  std::optional<std::shared_ptr<Mailboxes>> mailboxes_;
};

bool is_finalized();

bool test_all(MPI_Request* requests, std::size_t count);
/// It yields the core when the wait lasts.
void wait_all(MPI_Request* requests, std::size_t count);

/// Whether all requests are complete; if so, they are cleared.
bool test(Requests& requests);
/// Waits for all requests and clears them.
void wait(Requests& requests);

}  // namespace loopcast
