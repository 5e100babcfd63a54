#pragma once

// Takes one rank through the steps of a plan.
//
// Every rank meets the steps in one order, and at each starts all its sends and receives before it waits for any.
// So the earliest unfinished step can always proceed, and messages between two ranks match in order.

#include <optional>
#include <vector>

#include "jit/kernel.hpp"
#include "jit/schedule/schedule.hpp"
#include "mapper/plan/geometry.hpp"
#include "runtime/execute/engine.hpp"
#include "runtime/execute/post.hpp"

namespace loopcast {

/// A plan's machine code, for all sizes.
struct CompiledPlan {
  CompiledSchedule schedule{};
  std::vector<Kernel> kernels{};  ///< by stage; none on a rank that the plan leaves idle
};

/// What a rank needs to run one call.
struct Execution {
  const Plan& plan;
  const Placement& placement;
  const Geometry& geometry;
  const CompiledPlan& code;
  const std::vector<std::optional<Region>>& homes;  ///< this rank's, by variable
  const std::vector<ArrayStorage>& storage;         ///< by variable
  const Scalar* arguments;
  void* scratch;
};

/// Collective.
void execute(const Execution& execution, Channel& channel, BufferPool& pool);

}  // namespace loopcast
