#pragma once

// Turns forward jumps into conditions, which an affine nest can have.
//
// `if (c) { A; goto L; } B; L:` becomes `if (c) A else B`. Any other jump sets a flag, and what it passes runs only
// where no such flag is set.

#include "mapper/region/residual.hpp"

namespace loopcast::control {

/// A jump to this label is a `continue`.
constexpr int next_iteration = -1;

/// Leaves no labels, and no jumps but those to `next_iteration`. It fails if a jump leaves a loop.
bool remove_jumps(Residual& residual);

}  // namespace loopcast::control
