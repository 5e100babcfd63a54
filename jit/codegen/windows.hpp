#pragma once

// A stencil reads each row at several neighbouring places. Where a vector is as long as a cache line, all but one of
// those loads would straddle two lines, which takes several times as long. So each row is loaded once, into a window of
// up to three vectors that slides along it, and the neighbours are shuffled out of the registers.

#include <vector>

#include "jit/codegen/instances.hpp"

namespace loopcast::tiling {

class SlidingWindows {
 public:
  /// For whole vectors along `step`, in some rows that are `row_step` apart.
  SlidingWindows(Frame& frame, int statement, const Direction& step, int lanes, int rows, const Direction& row_step);

  [[nodiscard]] bool is_empty() const { return windows_.empty(); }
  /// How many more instances the line must have after a vector, so that the windows hold only what it reads.
  [[nodiscard]] int overreach() const;
  /// Fills the windows for the first vector. `points` has its first instance in each row.
  void start(const std::vector<Emitter::Values>& points);
  /// Gives the next vector of each row its operands.
  void slide(const std::vector<Emitter::Values>& points, std::vector<Instances>& rows);

 private:
  struct Read {
    int row = 0;
    int access = 0;
    int place = 0;  ///< along the array's row
  };
  struct Window {
    Direction line;           ///< the other subscripts, beside those of the first read's access in the first row
    std::vector<Read> reads;  ///< by place, from the centre's
    Read centre{};
    llvm::AllocaInst* before = nullptr;  ///< null if no read lies before the centre
    llvm::AllocaInst* middle = nullptr;  ///< null if none lies after it
  };

  void add(int row, int access, const Direction& row_step);
  void centre(Window& window) const;
  llvm::Value* load(const Window& window, const std::vector<Emitter::Values>& points, int place);
  /// The lanes from `start` on, of two vectors end to end.
  llvm::Value* lanes_from(llvm::Value* first, llvm::Value* second, int start);

  Frame& frame_;
  const Statement& statement_;
  const std::vector<Reference>& references_;
  int lanes_;
  std::vector<Window> windows_;
};

}  // namespace loopcast::tiling
