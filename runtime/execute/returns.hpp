#pragma once

// What a step writes away from its homes, on the way back. runtime/transport/combine.hpp says how it is folded in.

#include "runtime/execute/step.hpp"

namespace loopcast {

/// What this rank's tiles write outside its own storage in one step.
class Returns {
 public:
  explicit Returns(Step& step) : step_(step) {}

  void add(int w, bool is_in_place);
  [[nodiscard]] bool empty() const { return segments_.empty() && for_subcomms_.empty(); }

  /// Notes the elements as they are before the tiles.
  void remember(const OpenStep& open);
  void give_back(const OpenStep& open);

 private:
  void pack_change(const Segment& segment, const OpenStep& open);

  Step& step_;
  std::vector<Segment> segments_;
  std::vector<std::vector<Segment>> for_subcomms_;  ///< one list for each footprint that a sub-communicator reduces
  std::map<std::pair<int, int>, Buffer> before_;    ///< by partner and footprint
};

/// Folds what other ranks return into this rank's homes.
void take_back(Step& step);

}  // namespace loopcast
