#pragma once

// Takes one rank through the steps of a plan.
//
// Every rank meets the steps in one order, and at each starts all its sends, receives and broadcasts before it waits
// for any. So the earliest unfinished step can always proceed, and messages and collectives match in order.

#include "runtime/array/pool.hpp"
#include "runtime/execute/execution.hpp"
#include "runtime/execute/tape.hpp"

namespace loopcast {

/// Collective. Ranks may equally replay the tape of an earlier call, whether or not the others do.
Tape execute(const Execution& execution, Channel& channel, BufferPool& pool);

}  // namespace loopcast
