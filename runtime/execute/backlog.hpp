#pragma once

// Tiles that are put off until their results are needed, or their stage comes round again.
//
// A rank that meets the next step's exchange runs only the tiles that feed it, sends, and catches up afterwards.
// In a factorisation that is look-ahead: the next panel leaves before the current update ends. In a product it
// lets the next slab travel while this one is used. Tiles pass each other only if their boxes do not conflict, so
// the order in which they happen to run never shows in a result.

#include <deque>
#include <functional>
#include <memory>
#include <vector>

#include "jit/bounds.hpp"
#include "jit/kernel.hpp"
#include "mapper/plan/geometry.hpp"
#include "runtime/execute/post.hpp"

namespace loopcast {

/// A rank's part of a step whose exchanges have started.
struct OpenStep {
  int stage = 0;
  const Kernel* kernel = nullptr;
  std::vector<Patch> windows{};
  std::vector<Buffer> buffers{};  ///< of the windows that are not in place
  std::vector<Transfer> incoming{};
  int tiles_left = 0;
  bool keeps_buffers = false;  ///< after its last tile
};

struct PendingTile {
  std::shared_ptr<OpenStep> step;
  Vector values{};
  std::vector<WindowAddress> addresses{};
  std::vector<Touch> touches{};
  std::vector<MemoryBox> bounds{};  ///< only if `checks_bounds()`
};

class Backlog {
 public:
  Backlog(Post& post, BufferPool& pool, Tape& tape, const Scalar* arguments, void* scratch)
      : post_(post), pool_(pool), tape_(tape), arguments_(arguments), scratch_(scratch) {}

  void add(PendingTile tile);
  /// Runs the tiles that write into these elements, and those that must come before them.
  void settle(Touch read);
  /// Runs the oldest tiles until no stage has two steps open, and few buffers are held.
  void catch_up();
  void drain();
  /// Waits for a step's messages, and unpacks them.
  void await(OpenStep& step);
  /// Runs a tile at once, whose windows must be ready.
  void run_now(const PendingTile& tile);

 private:
  void run(std::size_t position);

  Post& post_;
  BufferPool& pool_;
  Tape& tape_;
  const Scalar* arguments_;
  void* scratch_;
  std::deque<PendingTile> tiles_;
};

}  // namespace loopcast
