#pragma once

// Fewer statements for the same values. Inlining and unrolling leave many, and the mapper's time grows with them.

#include "mapper/region/residual.hpp"

namespace loopcast::control {

/// Drops the assignments to cells that nothing reads, and puts the value of one that is read once in the place of that
/// read. The residual must have no labels.
void condense(Residual& residual);

}  // namespace loopcast::control
