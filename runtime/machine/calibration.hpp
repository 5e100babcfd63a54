#pragma once

// The cost model's figures, from a few dozen milliseconds of measurement.

#include "mapper/allocation/settings.hpp"
#include "runtime/transport/channel.hpp"

namespace loopcast {

/// Collective. All ranks stream from memory at once, and the median counts. Rank 0 times the arithmetic, and its
/// messages to `partner`.
Machine measure_machine(Channel& channel, int partner);

/// Each figure becomes its default if it is within a factor of 1.25 of that, and otherwise the default times a power of
/// the fourth root of 2. So noise seldom changes a plan, or the key under which the cache holds it.
Machine rounded(const Machine& measured);

}  // namespace loopcast
