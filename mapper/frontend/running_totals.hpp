#pragma once

#include "mapper/ir/program.hpp"

namespace loopcast::frontend {

/// Whether the nest consists of single loops, the main one of which keeps a sum and also uses it as it grows. No affine
/// plan can spread that loop, but a scan may. Each statement must still be a single assignment.
bool has_running_total(const Program& program, FloatMode mode);

}  // namespace loopcast::frontend
