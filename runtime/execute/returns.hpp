#pragma once

// What a step writes away from its homes, on the way back. runtime/transport/combine.hpp says how it is folded in.

#include "runtime/execute/step.hpp"

namespace loopcast {

/// Runs the instructions that follow the kernel.
class Returns {
 public:
  explicit Returns(Step& step) : step_(step) {}

  /// Lists what the step will return. `in_place` says which footprints lie in the rank's own storage, and
  /// `is_covered` which of those report no change, since another does it for them.
  void turn_to_step(const std::vector<bool>& in_place, const std::vector<bool>& is_covered);
  [[nodiscard]] bool empty() const { return remote_.empty() && own_.empty() && for_subcomms_.empty(); }
  /// Notes the elements as they are before the tiles.
  void remember(const OpenStep& open);

  // `open` is null on a rank without work.
  void send_back(const OpenStep* open);
  void reduce(int w, const OpenStep* open);
  void copy_back(const OpenStep* open);
  /// Folds the results of the reductions, and what other ranks return, into this rank's homes.
  void receive_back(const Instruction& instruction);

 private:
  void pack_change(const Segment& segment, const OpenStep* open);

  Step& step_;
  std::vector<bool> is_covered_;
  std::vector<Segment> remote_;
  std::vector<Segment> own_;
  std::map<int, std::vector<Segment>> for_subcomms_;  ///< by footprint
  std::vector<InFlight> reduced_;
  std::map<std::pair<int, int>, Buffer> before_;  ///< by partner and footprint
};

}  // namespace loopcast
