#pragma once

// How far a region reaches into arguments whose sizes are open, so that the command can make arrays for pointers.

#include "mapper/control/ranks.hpp"
#include "mapper/region/specialise.hpp"

namespace loopcast::control {

/// Exactly, in the first dimension.
void note_reach(const NestCall& call);

/// From the first and the last iterations of each loop. A subscript from data is taken to be a seeded integer.
void note_reach(const Residual& residual, const Binding& binding);

}  // namespace loopcast::control
