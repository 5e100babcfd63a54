#pragma once

// How fast the kernels run a statement, judged by its structure alone. docs/kernels.md describes the families.

#include "mapper/allocation/settings.hpp"
#include "mapper/comm/plan.hpp"

namespace loopcast {

enum class KernelFamily : std::uint8_t {
  contraction,   ///< register tiles on packed operands
  in_registers,  ///< every operand is used again along some long loop, as in vectors across an outer one
  wavefront,     ///< a recurrence along rows
  vectors,
  scalars,  ///< in an order that is fixed
};

KernelFamily family_of(const Plan& plan, int stage, int statement, const WorkEstimate& workload);

struct Pace {
  double seconds = 0;      ///< for an instance, with its data in the cache
  bool is_packed = false;  ///< it is a contraction, whose tiles each pack their operands
};

Pace pace_of(const Plan& plan, int stage, int statement, const WorkEstimate& workload, const Machine& machine);

/// How often a tile streams a statement's data from memory: once, unless it holds a loop over time that cannot be
/// tiled.
double sweeps_of(const Plan& plan, int stage, int statement, const WorkEstimate& workload);

}  // namespace loopcast
