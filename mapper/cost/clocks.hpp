#pragma once

// When the ranks get to some point. A cell of several ranks has a clock for each box of them that has lately worked
// together, so that stages which run side by side on different ranks of one cell do not add up.

#include "mapper/cost/cells.hpp"

namespace loopcast {

/// In seconds and in statement instances.
struct Clock {
  double seconds = 0;
  double chain = 0;

  void wait_for(const Clock& other, double delay = 0) {
    seconds = std::max(seconds, other.seconds + delay);
    chain = std::max(chain, other.chain);
  }
};

class Clocks {
 public:
  Clocks(const Geometry& geometry, const Cells& cells)
      : geometry_(geometry), cells_(cells), by_cell_(cells.all().size()) {}

  [[nodiscard]] Clock of(int worker) const;
  [[nodiscard]] Clock latest() const;
  /// Makes some workers of this one's cell wait until then.
  void hold(int worker, const CoordinateBox& workers, const Clock& until);
  void advance_all(const Clock& by);

 private:
  struct Cell {
    Clock all{};
    std::vector<std::pair<CoordinateBox, Clock>> parts{};  ///< the oldest first
  };

  const Geometry& geometry_;
  const Cells& cells_;
  std::vector<Cell> by_cell_;
};

}  // namespace loopcast
