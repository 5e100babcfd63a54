#pragma once

#include <mpi.h>

#include <cstddef>
#include <cstdint>
#include <functional>
#include <string>
#include <vector>

namespace loopcast {

/// Payload counted where it is handed to MPI.
struct Traffic {
  std::int64_t bytes_sent = 0;
  std::int64_t bytes_received = 0;
  std::int64_t messages_sent = 0;
};

using Requests = std::vector<MPI_Request>;

/// A private duplicate of the caller's communicator. Messages between two ranks match in the order posted.
class Channel {
 public:
  /// Collective.
  explicit Channel(MPI_Comm communicator);
  ~Channel();
  Channel(const Channel&) = delete;
  Channel& operator=(const Channel&) = delete;

  [[nodiscard]] MPI_Comm get() const { return communicator_; }
  [[nodiscard]] int rank() const { return rank_; }
  [[nodiscard]] int size() const { return size_; }
  Traffic& traffic() { return traffic_; }

  /// Starts a transfer of any length, counts it, and appends its requests.
  void send(int to, const std::byte* data, std::size_t bytes, Requests& requests);
  void receive(int from, std::byte* data, std::size_t bytes, Requests& requests);

  /// Collective. Runs `action`; if it throws on any rank, all throw the same loopcast::Error.
  void together(const std::function<void()>& action);

 private:
  MPI_Comm communicator_ = MPI_COMM_NULL;
  int rank_ = 0;
  int size_ = 1;
  Traffic traffic_;
};

/// Whether all requests are complete; if so, they are cleared.
bool test(Requests& requests);
/// Waits for all requests and clears them. It yields the core when the wait lasts.
void wait(Requests& requests);

}  // namespace loopcast
