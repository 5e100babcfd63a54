#pragma once

// Broadcasts from point-to-point messages, along the trees of broadcast_tree.hpp.
//
// MPI_Ibcast moves only while all its ranks call MPI again and again, so little of it hides behind a kernel. Here all
// receives are posted at the start, and one test is enough for a rank to pass on all that has arrived.
//
// Invariant: a rank that waits for anything goes on relaying. Otherwise it might wait for a rank that waits for it.

#include <map>

#include "runtime/transport/mailboxes.hpp"
#include "support/host_blocks.hpp"

namespace loopcast {

class Relays : public std::enable_shared_from_this<Relays> {
 public:
  /// The group must be started by all members, and in the same order as their other broadcasts.
  std::shared_ptr<RequestGroup> broadcast(Channel& channel, MPI_Comm subcomm, const HostBlocks& members,
                                          const Transport::Collective& collective, const Traffic& payload);

  [[nodiscard]] bool is_idle() const { return active_.empty() && (!mailboxes || mailboxes->is_idle()); }
  /// Passes on all that has arrived.
  void advance();
  /// Waits for other requests, and relays meanwhile.
  void wait(std::span<MPI_Request> requests);

  std::shared_ptr<Mailboxes> mailboxes;  ///< they advance along with the broadcasts; may be null

 private:
  struct Stream;
  class Broadcast;

  /// For each active stream, the request that its next chunk waits for.
  Requests& obstacles();
  /// That request is complete.
  void clear_obstacle(int position);
  /// Waits until this rank has passed on all of a stream.
  void see_through(const Stream& stream);
  /// For a simulation, in which polling is slow. Waits for the next chunk of some stream, or for `other`.
  void block(MPI_Request& other);

  std::vector<Stream*> active_;  ///< those with chunks to come that this rank must pass on
  Requests obstacles_;
  std::map<MPI_Comm, int> last_tags_;  ///< Streams overtake each other, so each has a tag of its own.
};

}  // namespace loopcast
