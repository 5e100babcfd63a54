#pragma once

// Rewrites a loop so that its iterations can be counted in advance, and so that what they pass on lies in cells.

#include <vector>

#include "mapper/region/residual.hpp"

namespace loopcast::control {

/// An element that the control level reads before the loop starts, and passes as an input.
struct Preload {
  int input = -1;
  int element = -1;  ///< earlier preloads may stand in its subscripts
};

/// The residual must have a loop, and ends with it afterwards. An exit whose target is -1 goes on behind the loop.
std::vector<Preload> normalise(Residual& residual);

/// Whether the inputs decide the iterations of a loop in normal form, and all that comes before them.
bool has_known_turns(const Residual& residual);

}  // namespace loopcast::control
