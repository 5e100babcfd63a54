#pragma once

// Cuts a program into steps, given where its operations run.
//
// Strongly connected components run in sequence, and share a stage where nothing crosses ranks between them. A
// component whose dependences cross ranks takes the first of these that fits:
//  - Blocked steps. A forward row is tiled like the cyclic blocks, and the instances are split into those before,
//    in and after the step's block. LU becomes a diagonal, a panel and an update stage.
//  - A pipeline, if all that crosses flows one way: a forward row is tiled, and each rank lags its neighbour.
//    Later work may share its loop (chains.hpp).
//  - Deep ghosts, if asked for: several iterations of the outermost loop form one step.
//  - One step for each iteration of the outermost loop, inside which all this is tried again.
// A stage whose remote data would be large is sliced along a forward row, so that its buffers stay small.

#include "mapper/schedule/plan.hpp"

namespace loopcast {

/// Fills in the stages and steps of a plan in the stepwise form.
void cut_into_steps(Plan& plan, const std::vector<Conflict>& conflicts, const Profile& profile,
                    const StepChoices& choices);

/// The same for the paper's form: one pipeline along the first schedule row, in the paper's own order.
void cut_into_pipeline(Plan& plan, const std::vector<Conflict>& conflicts, const Profile& profile,
                       const StepChoices& choices);

}  // namespace loopcast
