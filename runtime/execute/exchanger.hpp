#pragma once

// The messages of a step. Both ends list the same segments in the same order, so no message needs a header.

#include <deque>
#include <functional>
#include <memory>
#include <vector>

#include "runtime/array/patch.hpp"
#include "runtime/array/pool.hpp"
#include "runtime/execute/trace.hpp"
#include "runtime/transport/request_group.hpp"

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
  std::vector<Segment> segments{};
  std::vector<Buffer> buffers{};
  std::shared_ptr<RequestGroup> request_group{};  ///< null if there is none
  std::vector<Touch> lent{};                      ///< storage that is sent directly
};

class Exchanger {
 public:
  using Fill = std::function<void(const Segment&)>;

  Exchanger(Channel& channel, BufferPool& pool, Trace& trace) : channel_(channel), pool_(pool), trace_(trace) {}

  /// Starts receiving. Segments are listed by footprint.
  Transfer receive(std::vector<Segment> segments);
  /// Starts sending, once `fill` has written each segment that is not direct to its `data`.
  void send(std::vector<Segment> segments, const Fill& fill, std::vector<Touch> lent = {});

  // Collectives on the segments of one footprint whose partners are their homes, which are members of the
  // sub-communicator.

  /// `fill` writes this rank's own segment, if it has one. The transfer brings the others.
  Transfer share(const Subcomm& subcomm, Type type, std::vector<Segment> segments, const Fill& fill);
  /// `fill` writes this rank's contribution to every segment. The transfer brings its own, folded over the
  /// sub-communicator.
  Transfer reduce(const Subcomm& subcomm, Type type, Reduction reduction, std::vector<Segment> segments,
                  const Fill& fill);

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
  Transfer exchange(bool is_sent, std::vector<Segment> segments, const Fill& fill);
  /// Lays the segments out in one buffer, in the order of the sub-communicator.
  RequestGroup::Collective lay_out(const Subcomm& subcomm, Type type, Transfer& transfer);
  /// Starts the collective. A transfer that brings nothing is kept like a send.
  Transfer launch(Transfer transfer, RequestGroup::Collective collective);
  void finish_oldest();

  Channel& channel_;
  BufferPool& pool_;
  Trace& trace_;
  std::deque<Transfer> sending_;
};

}  // namespace loopcast
