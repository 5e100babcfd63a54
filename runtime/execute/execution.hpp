#pragma once

#include <map>
#include <optional>
#include <vector>

#include "jit/codegen/step_loops.hpp"
#include "mapper/comm/scene.hpp"
#include "runtime/array/patch.hpp"
#include "runtime/execute/crew.hpp"
#include "runtime/execute/meter.hpp"
#include "runtime/transport/channel.hpp"

namespace loopcast {

/// A plan's machine code, for all sizes.
struct CompiledPlan {
  CompiledSchedule schedule{};
  std::vector<Kernel> kernels{};  ///< by stage
};

/// What a rank needs to run one call.
struct Execution {
  const Itinerary& plan;
  const Placement& placement;
  const Geometry& geometry;
  const CompiledPlan& code;
  const std::vector<std::optional<Region>>& homes;  ///< this rank's, by variable
  const std::vector<ArrayStorage>& storage;         ///< by variable
  const std::map<TeamDims, const Team*>& teams;     ///< this rank's
  Crew crew;
  Meter& meter;
};

}  // namespace loopcast
