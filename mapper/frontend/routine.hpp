#pragma once

#include "mapper/frontend/frontend.hpp"
#include "mapper/ir/routine.hpp"

namespace loopcast::frontend {

/// Runs Clang on the source, and takes its function with all that it uses. A refusal lists all the obstacles.
control::Routine parse_routine(const Source& source, FloatMode mode);

}  // namespace loopcast::frontend
