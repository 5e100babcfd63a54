#pragma once

// The messages of a step. Both ends list the same segments in the same order, so no message needs a header.

#include <deque>
#include <functional>
#include <memory>
#include <vector>

#include "mapper/comm/geometry.hpp"
#include "runtime/array/patch.hpp"
#include "runtime/array/pool.hpp"
#include "runtime/execute/thread_team.hpp"
#include "runtime/execute/trace.hpp"
#include "runtime/transport/transport.hpp"

namespace loopcast {

/// The elements of one footprint that travel between this rank and one other.
struct Segment {
  int partner = 0;
  int footprint = 0;
  Selection selection{};
  std::size_t bytes = 0;
  /// Where its packed elements are. If it is set beforehand, that memory is sent or received into directly.
  std::byte* data = nullptr;
  bool is_direct = false;
  bool is_entry = false;  ///< as in `Transfer`
};

/// A box of a variable's own storage that is read or written.
struct Touch {
  int variable = -1;
  bool is_write = false;
  Region box{};
  std::int64_t round = 0;  ///< the rounds of a temporary share its memory, whatever their boxes
  int footprint = -1;
};

/// Whether two touches, not both reads, share an element.
bool conflict(const Touch& first, const Touch& second);
bool conflict(const std::vector<Touch>& first, const std::vector<Touch>& second);

/// Messages in flight, with the memory that they use.
struct InFlight {
  std::vector<Segment> segments{};
  std::vector<Buffer> buffers{};
  std::shared_ptr<RequestGroup> request_group{};  ///< null if there is none
  std::vector<Touch> lent{};                      ///< storage that is sent directly
  bool is_relayed = false;                        ///< this rank may pass on what it receives
};

class Exchanger {
 public:
  using Fill = std::function<void(const Segment&)>;

  Exchanger(Transport& transport, const Geometry& geometry, BufferPool& pool, Trace& trace)
      : transport_(transport), geometry_(geometry), pool_(pool), trace_(trace) {}

  /// Starts receiving. Segments are listed by footprint.
  InFlight receive(std::vector<Segment> segments);
  /// Starts sending, once `fill` has written each segment that is not direct to its `data`.
  void send(std::vector<Segment> segments, const Fill& fill, std::vector<Touch> lent = {});

  // Collectives on the segments of one footprint whose partners are their homes, which are members of the
  // sub-communicator.

  /// `fill` writes this rank's own segment, if it has one. The transfer brings the others.
  InFlight share(GridDims subcomm, Type type, std::vector<Segment> segments, const Fill& fill);
  /// `fill` writes this rank's contribution to every segment. The transfer brings its own, folded over the
  /// sub-communicator.
  InFlight reduce(GridDims subcomm, Type type, Reduction reduction, std::vector<Segment> segments, const Fill& fill);

  void wait(const InFlight& transfer);
  /// One that is relayed must be kept afterwards.
  void wait_for_data(const InFlight& transfer);
  void release(InFlight& transfer);
  /// Sees a transfer through that this rank only relays.
  void keep(InFlight transfer);
  /// The transfers to test between tiles: `awaited`, if any, and the latest send.
  [[nodiscard]] Progress::Groups to_progress(const InFlight* awaited) const;
  [[nodiscard]] bool has_lent() const;
  /// Waits for the sends that still read what is about to be written.
  void protect(const std::vector<Touch>& touches);
  /// Waits for the oldest sends, until so little is in flight that this rank may run further ahead.
  void throttle();
  void finish();

 private:
  InFlight exchange(bool is_sent, std::vector<Segment> segments, const Fill& fill);
  /// Lays the segments out in one buffer, in the order of the sub-communicator.
  Transport::Collective lay_out(GridDims subcomm, Type type, InFlight& transfer);
  /// Starts the collective. A transfer that brings nothing is kept like a send.
  InFlight launch(InFlight transfer, Transport::Collective collective);
  void finish_oldest();

  Transport& transport_;
  const Geometry& geometry_;
  BufferPool& pool_;
  Trace& trace_;
  std::deque<InFlight> sending_;
  std::vector<Transport::Message> messages_;
  std::size_t throttled_ = 0;  ///< how many of those the last throttling left
};

}  // namespace loopcast
