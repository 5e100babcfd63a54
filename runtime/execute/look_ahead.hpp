#pragma once

// Tiles that are put off until their results are needed, or their stage comes round again.
//
// A rank that meets the next step's exchange runs only the tiles that feed it, sends, and catches up afterwards.
// In a factorisation that is look-ahead: the next panel leaves before the current update ends. In a product it
// lets the next slab travel while this one is used. Tiles pass each other only if their boxes do not conflict, so
// the order in which they happen to run never shows in a result. A step's tiles wait as one job, from which those
// that are needed early are split off.
//
// Threads look ahead in the same way. They take the jobs of many steps at once, and each job waits only for those that
// it conflicts with. A step that leaves some threads idle, as a panel does, moves ahead of the tiles that it does not
// need.

#include <memory>
#include <span>
#include <vector>

#include "runtime/execute/exchanger.hpp"
#include "runtime/execute/execution.hpp"

namespace loopcast {

/// A rank's part of a step whose exchanges have started.
struct OpenStep {
  int stage = 0;
  const Kernel* kernel = nullptr;
  std::vector<Patch> footprints{};
  std::vector<Buffer> buffers{};  ///< of the footprints that are not in place
  std::vector<InFlight> incoming{};
  int jobs_left = 0;
  bool keeps_buffers = false;  ///< after its last tile
};

struct PendingJob {
  std::shared_ptr<OpenStep> step;
  Job job{};
  std::vector<Touch> touches{};
};

class LookAheadQueue {
 public:
  LookAheadQueue(const Execution& call, Exchanger& exchanger, BufferPool& pool, Trace& trace)
      : call_(call), exchanger_(exchanger), pool_(pool), trace_(trace) {}

  /// The jobs of one step.
  void add(std::vector<PendingJob> jobs);
  /// Runs the tiles that write into these elements, and those that must come before them.
  void settle(Touch read);
  /// Runs the oldest tiles until no stage has two steps open, and few buffers are held.
  void catch_up();
  void drain();
  [[nodiscard]] bool is_empty() const { return jobs_.empty(); }

  /// Waits for a step's messages, and unpacks them.
  void await(OpenStep& step);
  /// Runs jobs at once, side by side. Their footprints must be ready.
  void run_now(std::span<PendingJob> pending, Progress::Groups to_progress = {});

 private:
  /// The virtual processors of the job's tiles that meet the first touch that any of them meets.
  [[nodiscard]] std::optional<Region> needed_for(const PendingJob& pending, const std::vector<Touch>& wanted) const;
  /// Leaves a job only its tiles within a range along one grid dimension.
  void narrow(PendingJob& pending, int grid_dim, const Interval& range) const;
  /// Takes the tiles that conflict with these touches, directly or through a later tile, from the jobs at a position
  /// and after it.
  std::vector<PendingJob> take_needed(std::vector<Touch> wanted, std::ptrdiff_t from);
  /// Whether its threads wait only for each other, and never for a message.
  [[nodiscard]] bool is_team_alone() const;
  /// Where the jobs start that belong to the same step as the last.
  [[nodiscard]] std::ptrdiff_t start_of_last_step() const;
  /// Runs jobs that have left the queue, in their order.
  void run(std::vector<PendingJob> jobs);
  void run_oldest(std::size_t count);

  const Execution& call_;
  Exchanger& exchanger_;
  BufferPool& pool_;
  Trace& trace_;
  std::vector<PendingJob> jobs_;
};

}  // namespace loopcast
