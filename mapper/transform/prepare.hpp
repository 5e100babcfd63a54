#pragma once

#include "mapper/ir/program.hpp"

namespace loopcast {

/// An equivalent program without the false dependences of scalars and scratch arrays, with piecewise subscripts
/// split into affine pieces, and with its accumulations marked. Sizes and array parameters stay as they are.
/// Without `may_expand`, no temporary grows. It sets its own IslBudget, and skips a pass that exceeds it.
Program prepare(const Program& program, FloatMode mode, bool may_expand = true);

}  // namespace loopcast
