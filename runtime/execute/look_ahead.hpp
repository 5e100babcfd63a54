#pragma once

// Tiles that are put off until their results are needed, or their stage comes round again.
//
// A rank that meets the next step's exchange runs only the tiles that feed it, sends, and catches up afterwards.
// In a factorisation that is look-ahead: the next panel leaves before the current update ends. In a product it
// lets the next slab travel while this one is used. Tiles pass each other only if their boxes do not conflict, so
// the order in which they happen to run never shows in a result.

#include <deque>
#include <memory>
#include <vector>

#include "mapper/comm/geometry.hpp"
#include "runtime/execute/exchanger.hpp"
#include "runtime/execute/thread_team.hpp"

namespace loopcast {

/// A rank's part of a step whose exchanges have started.
struct OpenStep {
  int stage = 0;
  const Kernel* kernel = nullptr;
  std::vector<Patch> footprints{};
  std::vector<Buffer> buffers{};  ///< of the footprints that are not in place
  std::vector<Transfer> incoming{};
  int tiles_left = 0;
  bool keeps_buffers = false;  ///< after its last tile
};

struct PendingTile {
  std::shared_ptr<OpenStep> step;
  Job job{};
  std::vector<Touch> touches{};
};

class LookAheadQueue {
 public:
  LookAheadQueue(Exchanger& exchanger, BufferPool& pool, Trace& trace, const ThreadTeam& team)
      : exchanger_(exchanger), pool_(pool), trace_(trace), team_(team) {}

  void add(PendingTile tile);
  /// Runs the tiles that write into these elements, and those that must come before them.
  void settle(Touch read);
  /// Runs the oldest tiles until no stage has two steps open, and few buffers are held.
  void catch_up();
  void drain();
  /// Waits for a step's messages, and unpacks them.
  void await(OpenStep& step);
  /// Runs tiles of one step at once, side by side. Their footprints must be ready.
  void run_now(std::vector<PendingTile> tiles);

 private:
  /// Runs the tiles at these ascending positions.
  void run(const std::vector<std::size_t>& positions);
  void run_oldest(std::size_t count);
  void run_batch(std::vector<PendingTile> tiles);

  Exchanger& exchanger_;
  BufferPool& pool_;
  Trace& trace_;
  ThreadTeam team_;
  std::deque<PendingTile> tiles_;
};

}  // namespace loopcast
