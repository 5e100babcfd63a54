#pragma once

// Plans a call only to explain it.

#include "mapper/explain/explain.hpp"

namespace loopcast {

/// The plan that would run at these sizes on this many ranks.
Explanation explain(const BoundProgram& call, int ranks, const Settings& settings);

/// The parametric functions alone, for a program whose sizes are not known.
Explanation explain(const std::shared_ptr<const Program>& program, int ranks, const Settings& settings);

}  // namespace loopcast
