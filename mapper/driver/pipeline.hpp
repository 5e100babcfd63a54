#pragma once

// From a program and its sizes to the plan that runs.

#include "mapper/driver/stages.hpp"

namespace loopcast {

/// For all the work of one choice: passes, dependences, searches and checks.
std::uint64_t planning_budget(const Settings& settings);

/// Analyses, finds candidates, prices them, and verifies the best. It depends on its arguments alone.
Choice make_plan(const std::shared_ptr<const Program>& program, const Sizes& sizes, int ranks, const Settings& settings,
                 const InputDistributions& inputs = {});

/// The same, with what the stages remember, under the caller's budget. An `incumbent` is kept unless another wins by a
/// margin.
Choice make_plan(Stages& stages, const Sizes& sizes, const InputDistributions& inputs, const Plan* incumbent);

}  // namespace loopcast
