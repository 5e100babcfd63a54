#pragma once

// Messages between the ranks of a host, through memory that they share.
//
// Each rank has a ring of bytes for each neighbour, with a flag for how far it has written and one for how far the
// neighbour has read. Every message puts a letter there. Both ends know its length, so it needs no header.
//
// | Message                       | Its letter       | The receiver                                        |
// | Short                         | The data         | Copies it from the ring                             |
// | Packed in the sender's outbox | The offset there | Copies it from there, and only then reads past that |
// | Any other                     | `by_mpi`         | Receives it from MPI, which may read it in place    |
//
// Invariant: a rank that waits for anything goes on with its letters, since a neighbour may wait for room or for its
// outbox.

#include <map>
#include <memory>

#include "runtime/transport/channel.hpp"
#include "runtime/transport/shared_memory.hpp"

namespace loopcast {

class Mailboxes : public std::enable_shared_from_this<Mailboxes> {
 public:
  /// The letters of one group of messages.
  class Batch {
   public:
    explicit Batch(std::shared_ptr<Mailboxes> mailboxes) : mailboxes_(std::move(mailboxes)) {}
    ~Batch();
    Batch(const Batch&) = delete;
    Batch& operator=(const Batch&) = delete;

    /// False if the caller must still give the message to MPI.
    bool take(const Transport::Message& message);
    [[nodiscard]] bool is_empty() const { return letters_.empty(); }
    void start();
    /// Whether all is complete, as far as the mailboxes have advanced.
    bool test();

   private:
    friend class Mailboxes;
    struct Letter {
      Transport::Message message;
      int neighbour = 0;
      std::int64_t offset = 0;     ///< in the outbox, for a long message
      std::uint64_t position = 0;  ///< among all bytes that have gone through its ring
      bool is_through = true;
    };

    bool advance();

    std::shared_ptr<Mailboxes> mailboxes_;
    std::vector<Letter> letters_;
    Requests receives_;
  };

  /// Collective. Null where `SharedMemory::connect` gives nothing.
  static std::shared_ptr<Mailboxes> connect(Channel& channel);
  Mailboxes(const Channel& channel, std::unique_ptr<SharedMemory> memory);

  /// Room in the outbox. Null if it is full, or if such a message would gain nothing there.
  std::shared_ptr<std::byte> room_for(int partner, std::size_t bytes);
  [[nodiscard]] bool is_idle() const { return active_.empty(); }
  /// Writes and reads all letters that it can.
  void advance();
  /// For a wait on letters alone: other ranks may depend on what this one has left with MPI.
  void let_mpi_progress();

 private:
  struct Ring;
  /// By neighbour, where the next letters will start.
  struct Ends {
    std::uint64_t sent = 0;
    std::uint64_t received = 0;
    std::uint64_t known_read = 0;  ///< of those sent
  };

  [[nodiscard]] Ring& ring(int from, int to) const;
  bool write(const Batch::Letter& letter);
  bool read(const Batch::Letter& letter, Requests& receives);
  /// Whether the neighbour has read so far.
  bool has_read(int neighbour, std::uint64_t position);

  MPI_Comm communicator_;
  std::unique_ptr<SharedMemory> memory_;
  int me_;
  std::vector<Ends> ends_;
  std::vector<Batch*> active_;                ///< those with letters to write or read, the oldest first
  std::map<std::size_t, std::size_t> taken_;  ///< of the outbox: the end for each start
  unsigned polls_ = 0;
};

}  // namespace loopcast
