#pragma once

#include <map>
#include <optional>
#include <vector>

#include "jit/kernel.hpp"
#include "jit/schedule/schedule.hpp"
#include "mapper/plan/scene.hpp"
#include "runtime/execute/engine.hpp"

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
  const std::map<TeamDims, const Team*>& teams;     ///< this rank's
  const Scalar* arguments;
  void* scratch;
};

}  // namespace loopcast
