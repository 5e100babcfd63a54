#pragma once

// Takes one rank through the steps of a lowered plan, and through the instructions of each.
//
// Every rank meets the steps in one order, and at each starts all its sends, receives and broadcasts before it waits
// for any. So the earliest unfinished step can always proceed, and messages and collectives match in order.

#include "runtime/array/pool.hpp"
#include "runtime/execute/execution.hpp"
#include "runtime/execute/trace.hpp"

namespace loopcast {

/// Collective. Ranks may equally replay the trace of an earlier call, whether or not the others do.
Trace execute(const Execution& execution, BufferPool& pool);

}  // namespace loopcast
