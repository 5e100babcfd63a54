#pragma once

#include <map>
#include <optional>
#include <vector>

#include "jit/codegen/step_loops.hpp"
#include "mapper/comm/pattern.hpp"
#include "runtime/array/patch.hpp"
#include "runtime/execute/meter.hpp"
#include "runtime/execute/thread_team.hpp"
#include "runtime/transport/transport.hpp"

namespace loopcast {

/// A plan's machine code, for all sizes.
struct CompiledPlan {
  CompiledSchedule schedule{};
  std::vector<Kernel> kernels{};  ///< by stage
};

/// What a rank needs to run one call.
struct Execution {
  const LoweredPlan& plan;
  const Placement& placement;
  const Geometry& geometry;
  const CompiledPlan& code;
  const std::vector<std::optional<Region>>& homes;  ///< this rank's, by variable
  const std::vector<ArrayStorage>& storage;         ///< by variable
  Transport& transport;
  ThreadTeam team;
  Meter& meter;
};

}  // namespace loopcast
