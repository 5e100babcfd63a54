#pragma once

// One process plays one rank of a plan: the real executor on a null transport, with no kernels, copies or arrays.

#include "mapper/comm/placement.hpp"
#include "runtime/execute/execution.hpp"

namespace loopcast {

class DryRun {
 public:
  struct Outcome {
    double seconds = 0;
    Traffic traffic{};
    std::int64_t peak_bytes = 0;  ///< with the arrays that the rank would hold
  };

  /// Compiles the loops over the plan's steps. The plan and the placement must outlive it.
  DryRun(const LoweredPlan& plan, const Placement& placement);

  /// Works every step out, as the first call of a plan does.
  [[nodiscard]] Outcome play(int rank) const;

 private:
  const LoweredPlan& plan_;
  const Placement& placement_;
  CompiledPlan code_;
};

}  // namespace loopcast
