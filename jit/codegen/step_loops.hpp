#pragma once

// A plan's communication schedule as machine code: the loops over its steps, and the formulas from which each
// step's footprints and messages follow. No header of LLVM is needed to use this one.

#include <cstdint>
#include <memory>
#include <vector>

#include "jit/orc/linker.hpp"
#include "support/formula.hpp"

namespace loopcast {

struct LoweredPlan;

struct CompiledSchedule {
  /// Takes one step. It must not throw: returning false ends the walk.
  using TakeStep = bool (*)(void* context, std::int64_t stage);
  /// Calls `step` for each step in order, with its coordinates stored in `values`, which start with the sizes.
  using Walk = void (*)(std::int64_t* values, TakeStep step, void* context);

  Walk walk = nullptr;
  std::vector<CompiledFormula> formulas{};  ///< as in the plan
  std::shared_ptr<const void> code{};
};

struct ScheduleCode {
  ObjectCode object{};
  std::size_t formulas = 0;
};

ScheduleCode compile_schedule(const LoweredPlan& plan);
CompiledSchedule link(const ScheduleCode& code);

}  // namespace loopcast
