#pragma once

// The cost model's figures, from a few dozen milliseconds of measurement.

#include "mapper/allocation/settings.hpp"
#include "runtime/machine/topology.hpp"

namespace loopcast {

/// Collective. The ranks stream from memory at once, and the median counts. Rank 0 times the arithmetic, and its
/// messages within its host and to another. The ranks of two hosts time their link together.
Machine measure_machine(Channel& channel, const Topology& topology);

/// Each figure becomes its default if it is within a factor of 1.25 of that, and otherwise the default times a power of
/// the fourth root of 2. So noise seldom changes a plan, or the key under which the cache holds it.
Machine rounded(const Machine& measured);

}  // namespace loopcast
