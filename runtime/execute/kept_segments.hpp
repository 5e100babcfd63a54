#pragma once

// What a rank has received of the footprints that only the first step of a stage fetches.

#include <map>

#include "runtime/execute/step.hpp"

namespace loopcast {

class KeptSegments {
 public:
  explicit KeptSegments(Step& step) : step_(step) {}

  /// In the first step, waits for the kept segments and copies them. In later ones, adds the copies to the step's first
  /// transfer, as if they had just arrived. A footprint that is `in_place` needs none: its ghost cells stay filled.
  void supply(OpenStep& open, const std::vector<bool>& in_place);
  /// At the end of the call.
  void release();

 private:
  void keep(OpenStep& open, const std::vector<bool>& in_place);

  Step& step_;
  std::map<int, InFlight> by_stage_;
};

}  // namespace loopcast
