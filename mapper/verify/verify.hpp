#pragma once

// Proves a plan right with isl. It trusts nothing that the search concluded.
//
// A conflict is a pair of accesses to one element, not both reads, in the order of the C. If every instance runs once
// and every conflict keeps its order, or commutes, then each read sees the write that it sees in the C. The proof has
// three parts, each for all sizes, steps and blocks at once:
//  - Order. The steps partition the instances. A conflict goes to a later step, stays within a tile, or goes
//    downstream in a pipeline.
//  - Tiles. What the kernels compile is a block's share of the step, and they are told each conflict within it.
//  - Transfers. Each access lies in a footprint. That holds current values unless the tile needs none, and what is
//    written in it gets to its home.
//
// For `a[i] = a[i - 1]` placed by i in a single step, the conflict i -> i + 1 has its ends in two blocks for some lo.
// The plan is refused unless the stage is a pipeline that flows upward.

#include <vector>

#include "mapper/comm/placement.hpp"

namespace loopcast {

/// Throws Unplannable, with the condition that fails. Without conflicts, only the source's order on one rank passes.
void check_plan(const Plan& plan, const std::optional<std::vector<Conflict>>& conflicts);

/// What that proof takes for granted of the ranks at one set of sizes: that the blocks of each fold partition the
/// virtual processors, that each element of `variables` has one home in the grid, and that an element which is never
/// sent back has the home that its allocation names. It needs no isl.
void check_placement(const Plan& plan, const Placement& placement, const std::vector<Box>& variables);

}  // namespace loopcast
