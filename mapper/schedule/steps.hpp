#pragma once

// Cuts a program into steps, given where its operations run.
//
// A row gives each statement an affine function of its counters, and is forward if no dependence lowers it. A
// dependence crosses ranks if its two ends may lie in different blocks of virtual processors. A step is the instances
// at which some forward rows, perhaps divided by a tile length, have fixed values.
//
// Invariant: a dependence goes to a later step, or stays within one tile. So ranks need to talk only between steps.
// In a pipeline it may also go downstream within a step, since each rank takes that step after its upstream neighbour.
//
// For `a[i][j] = a[i - 1][j] + a[i][j - 1]` placed by i, the dependence along i crosses ranks, always upward, and j is
// forward. The steps are floor(j / 64), say, and rank r takes step s while rank 0 takes step s + r.
//
// Strongly connected components run in sequence, and share a stage where nothing crosses ranks between them. A
// component whose dependences cross ranks takes the first of these that fits:
//  - Blocked steps. A forward row is tiled like the cyclic blocks, and the instances are split into those before,
//    in and after the step's block. LU gets four stages: the diagonal, two panels and the update.
//  - A pipeline, if all that crosses flows one way: a forward row is tiled, and each rank lags its neighbour.
//    Later work may share its loop (chains.hpp).
//  - Deep ghosts, if asked for: several iterations of the outermost loop form one step.
//  - One step for each iteration of the outermost loop, inside which all this is tried again.
// A stage whose remote data would be large is sliced along a forward row, so that its buffers stay small.

#include "mapper/schedule/schedule.hpp"

namespace loopcast {

/// The paper's form becomes one pipeline along its first schedule row. It may be `Unplannable`.
Schedule cut_into_steps(Decomposition decomposition, const WorkEstimate& workload);

/// The whole program as one tile on one rank. If its conflicts are not known, it keeps the order of the source.
Schedule on_one_rank(std::shared_ptr<const Analysis> analysis);

}  // namespace loopcast
