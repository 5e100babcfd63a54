#pragma once

// What the executor needs of a network. No header of MPI is needed to use this one.

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include "support/type.hpp"

namespace loopcast {

/// Payload counted where it is handed to the network.
struct Traffic {
  std::int64_t bytes_sent = 0;
  std::int64_t bytes_received = 0;
  std::int64_t messages_sent = 0;

  void operator+=(const Traffic& more) {
    bytes_sent += more.bytes_sent;
    bytes_received += more.bytes_received;
    messages_sent += more.messages_sent;
  }
};

/// Calls `visit(offset, length)` for each message of a transfer. MPI counts in `int`, so long ones are split.
template <class Visit>
void for_each_message(std::size_t bytes, const Visit& visit) {
  constexpr std::size_t largest_message = std::size_t{1} << 30;
  for (std::size_t done = 0; done < bytes; done += largest_message) {
    visit(done, static_cast<int>(std::min(largest_message, bytes - done)));
  }
}

/// Transfers that start together and are awaited together. A group that is complete can start again on the same memory.
class RequestGroup {
 public:
  /// Each start adds the payload to `traffic`.
  RequestGroup(Traffic& traffic, const Traffic& payload) : traffic_(traffic), payload_(payload) {}
  virtual ~RequestGroup() = default;
  RequestGroup(const RequestGroup&) = delete;
  RequestGroup& operator=(const RequestGroup&) = delete;

  void start();
  /// Lets the network progress, and says whether all is complete.
  bool test();
  void wait();
  /// Returns once all that this rank receives is there. It may still be passing that on.
  virtual void wait_for_data() { wait(); }
  /// As far as the last test has shown.
  [[nodiscard]] bool is_complete() const { return is_complete_; }

 private:
  virtual void post() = 0;
  virtual bool poll() = 0;
  virtual void block() = 0;

  Traffic& traffic_;
  Traffic payload_;
  bool is_complete_ = true;
};

class Transport {
 public:
  /// Messages between two ranks match in the order in which they start.
  struct Message {
    bool is_sent = false;
    int partner = 0;
    std::byte* data = nullptr;
    std::size_t bytes = 0;
    bool is_entry = false;  ///< the partner takes it as a piece of a broadcast
  };

  /// `data` holds a piece for each of some members of a sub-communicator, in their order.
  struct Collective {
    struct Piece {
      int member = 0;
      int elements = 0;
      int source = -1;  ///< if the member does not hold it: the rank outside that sends it as an entry
    };

    unsigned subcomm = 0;  ///< the grid dimensions that it spans
    int member = 0;        ///< this rank
    std::byte* data = nullptr;
    std::vector<Piece> pieces{};
    Type type = Type::u8;
    /// With none, all get each member's piece. Otherwise each member gets its piece folded over all, in `result`.
    Reduction reduction = Reduction::none;
    std::byte* result = nullptr;
  };

  virtual ~Transport() = default;

  [[nodiscard]] virtual int rank() const = 0;
  /// If not, the memory that it is given need not exist, and is not touched on its account.
  [[nodiscard]] virtual bool moves_data() const = 0;
  /// Memory from which this partner gets a message sooner than from other memory, for as long as the result lives. Null
  /// if there is none.
  virtual std::shared_ptr<std::byte> room_for(int /*partner*/, std::size_t /*bytes*/) { return nullptr; }
  /// A group may outlive its transport.
  virtual std::shared_ptr<RequestGroup> prepare(const std::vector<Message>& messages) = 0;
  virtual std::shared_ptr<RequestGroup> prepare(Collective collective) = 0;
  /// Whether other ranks depend on this one to pass some broadcast on, or to take what they have left for it. Each test
  /// of a group does that too.
  [[nodiscard]] virtual bool is_relaying() const { return false; }
  virtual void relay() {}

 protected:
  static Traffic payload_of(const std::vector<Message>& messages);
  static Traffic payload_of(const Collective& collective);
};

/// A network that takes no time and delivers nothing, for dry runs.
class NullTransport final : public Transport {
 public:
  NullTransport(int rank, Traffic& traffic) : rank_(rank), traffic_(traffic) {}

  [[nodiscard]] int rank() const override { return rank_; }
  [[nodiscard]] bool moves_data() const override { return false; }
  std::shared_ptr<RequestGroup> prepare(const std::vector<Message>& messages) override;
  std::shared_ptr<RequestGroup> prepare(Collective collective) override;

 private:
  int rank_;
  Traffic& traffic_;
};

}  // namespace loopcast
