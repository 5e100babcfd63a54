#pragma once

#include <cstddef>
#include <variant>
#include <vector>

#include "runtime/transport/channel.hpp"
#include "support/type.hpp"

namespace loopcast {

/// Transfers that start together and are awaited together, and count as the channel's traffic. A group that is
/// complete can start again on the same memory; from then on its messages are persistent requests, unless the process
/// has too many of those.
class RequestGroup {
 public:
  struct Message {
    bool is_sent = false;
    int partner = 0;
    std::byte* data = nullptr;
    std::size_t bytes = 0;
  };

  /// `data` holds one piece for each member of the sub-communicator, in order, and many may be empty.
  struct Collective {
    MPI_Comm subcomm = MPI_COMM_NULL;
    int member = 0;  ///< this rank
    std::byte* data = nullptr;
    std::vector<int> counts{};  ///< of elements
    Type type = Type::u8;
    /// With none, all get each member's piece. Otherwise each member gets its piece folded over all, in `result`.
    Reduction reduction = Reduction::none;
    std::byte* result = nullptr;
    std::vector<int> offsets{};  ///< filled in by the group
  };

  explicit RequestGroup(Channel& channel) : channel_(channel) {}
  ~RequestGroup();
  RequestGroup(const RequestGroup&) = delete;
  RequestGroup& operator=(const RequestGroup&) = delete;

  void add(const Message& message);
  void add(Collective collective);

  void start();
  /// Lets MPI progress, and says whether all is complete.
  bool test();
  void wait();

 private:
  void post(const Message& message, MPI_Request& request);
  void post(const Collective& collective, MPI_Request& request);

  Channel& channel_;
  std::vector<std::variant<Message, Collective>> transfers_;
  Requests requests_;
  bool has_started_ = false;
  bool is_persistent_ = false;
  bool is_complete_ = true;
};

}  // namespace loopcast
