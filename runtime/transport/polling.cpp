#include "runtime/transport/polling.hpp"

#include <algorithm>
#include <map>

#include "runtime/transport/channel.hpp"
#include "runtime/transport/failure.hpp"
#include "runtime/transport/simulation.hpp"

namespace loopcast {
namespace {

/// Empty messages from a simulated rank to itself, the oldest first.
Requests& sentinels() {
  static std::map<int, Requests> by_process;
  return by_process[simulation::process()];
}

int wait_for_any_or_sentinel(std::span<MPI_Request> requests) {
  Requests& ready = sentinels();
  // The next pair starts early, so that no test waits for its latency.
  if (ready.size() < 2) {
    check_mpi(MPI_Irecv(nullptr, 0, MPI_BYTE, 0, 0, MPI_COMM_SELF, &ready.emplace_back()));
    check_mpi(MPI_Isend(nullptr, 0, MPI_BYTE, 0, 0, MPI_COMM_SELF, &ready.emplace_back()));
  }
  Requests awaited(requests.begin(), requests.end());
  awaited.push_back(ready.front());
  int ended = 0;
  check_mpi(MPI_Waitany(static_cast<int>(awaited.size()), awaited.data(), &ended, MPI_STATUS_IGNORE));
  if (ended == std::ssize(requests)) {
    ready.erase(ready.begin());
    return MPI_UNDEFINED;
  }
  requests[ended] = MPI_REQUEST_NULL;
  return ended;
}

}  // namespace

int test_any_message(std::span<MPI_Request> requests) {
  int ended = MPI_UNDEFINED;
  if (is_simulated()) {
    ended = wait_for_any_or_sentinel(requests);
  } else {
    int is_done = 0;
    check_mpi(MPI_Testany(static_cast<int>(requests.size()), requests.data(), &ended, &is_done, MPI_STATUS_IGNORE));
  }
  return ended == MPI_UNDEFINED ? -1 : ended;
}

bool test_messages(std::span<MPI_Request> requests) {
  if (!is_simulated()) return test_all(requests.data(), requests.size());
  while (std::ranges::count(requests, MPI_REQUEST_NULL) < std::ssize(requests)) {
    if (test_any_message(requests) < 0) return false;
  }
  return true;
}

void end_polling() {
  if (is_simulated()) wait(sentinels());
}

}  // namespace loopcast
