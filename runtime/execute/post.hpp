#pragma once

// The messages of a step. Both ends list the same parcels in the same order, so no message needs a header.

#include <deque>
#include <functional>
#include <memory>
#include <vector>

#include "runtime/array/patch.hpp"
#include "runtime/array/pool.hpp"
#include "runtime/execute/tape.hpp"
#include "runtime/transport/flight.hpp"

namespace loopcast {

/// The elements of one window that travel between this rank and one other.
struct Parcel {
  int partner = 0;
  int window = 0;
  Selection selection{};
  std::size_t bytes = 0;
  /// Where its packed elements are. If it is set beforehand, that memory is sent or received into directly.
  std::byte* data = nullptr;
  bool is_direct = false;
};

/// A box of a variable's own storage that is read or written.
struct Touch {
  int variable = -1;
  bool is_write = false;
  Region box{};
  std::int64_t round = 0;  ///< the rounds of a temporary share its memory, whatever their boxes
};

/// Whether two touches, not both reads, share an element.
bool conflict(const std::vector<Touch>& first, const std::vector<Touch>& second);

/// Messages in flight, with the memory that they use.
struct Transfer {
  std::vector<Parcel> parcels{};
  std::vector<Buffer> buffers{};
  std::shared_ptr<Flight> flight{};  ///< null if there is none
  std::vector<Touch> lent{};         ///< storage that is sent directly
};

class Post {
 public:
  using Fill = std::function<void(const Parcel&)>;

  Post(Channel& channel, BufferPool& pool, Tape& tape) : channel_(channel), pool_(pool), tape_(tape) {}

  /// Starts receiving. Parcels are listed by window.
  Transfer receive(std::vector<Parcel> parcels);
  /// Starts sending, once `fill` has written each parcel that is not direct to its `data`.
  void send(std::vector<Parcel> parcels, const Fill& fill, std::vector<Touch> lent = {});

  // Collectives on the parcels of one window whose partners are their homes, which are members of the team.

  /// `fill` writes this rank's own parcel, if it has one. The transfer brings the others.
  Transfer share(const Team& team, Type type, std::vector<Parcel> parcels, const Fill& fill);
  /// `fill` writes this rank's contribution to every parcel. The transfer brings its own, folded over the team.
  Transfer reduce(const Team& team, Type type, Reduction reduction, std::vector<Parcel> parcels, const Fill& fill);

  void wait(const Transfer& transfer);
  void release(Transfer& transfer);
  /// MPI need not move a message unless it is called. This tests `awaited`, if any, and the latest send.
  void progress(const Transfer* awaited);

  /// Waits for the sends that still read what is about to be written.
  void protect(const std::vector<Touch>& touches);
  /// Waits for the oldest sends, until so little is in flight that this rank may run further ahead.
  void throttle();
  void finish();

 private:
  Transfer exchange(bool is_sent, std::vector<Parcel> parcels, const Fill& fill);
  /// Lays the parcels out in one buffer, in the order of the team.
  Flight::Collective lay_out(const Team& team, Type type, Transfer& transfer);
  /// Starts the collective. A transfer that brings nothing is kept like a send.
  Transfer launch(Transfer transfer, Flight::Collective collective);
  void finish_oldest();

  Channel& channel_;
  BufferPool& pool_;
  Tape& tape_;
  std::deque<Transfer> sending_;
};

}  // namespace loopcast
