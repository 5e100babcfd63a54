#pragma once

#include "mapper/region/residual.hpp"

namespace loopcast::control {

/// Lets each iteration of a loop compute a cell that flips between two values from its own parity. So `first = 3 -
/// first` of a red-black sweep, or `sign = -sign`, no longer chains the iterations.
void close_toggles(Residual& residual);

}  // namespace loopcast::control
