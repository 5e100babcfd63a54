#pragma once

#include <string>
#include <vector>

#include "jit/codegen/kernel.hpp"
#include "jit/codegen/step_loops.hpp"
#include "mapper/comm/placement.hpp"
#include "runtime/plans/planned_call.hpp"

namespace loopcast {

/// All that it takes to run one call, but for the code. It is plain data, which the cache keeps.
struct CallPlan {
  LoweredPlan lowered{};
  Placement placement{};
  std::vector<ArrayNeeds> needs{};
  PlanSummary summary{};
  std::string reason{};
  std::string code_key{};  ///< equal for calls that share their code
  double buffer_bytes = 0;
};

/// A plan's object code for one kind of processor, or a part of it.
struct PlanCode {
  std::optional<ScheduleCode> schedule{};
  std::map<int, KernelCode> kernels{};  ///< by stage
};

/// By `Site::kind`.
using CodeByKind = std::map<std::int64_t, PlanCode>;

}  // namespace loopcast
