#pragma once

// Which instructions a stage needs for its footprints.

#include "mapper/comm/plan.hpp"

namespace loopcast {

std::vector<Instruction> instructions_for(const Schedule& schedule, const Stage& stage, const TileInstances& tile,
                                          const std::vector<Footprint>& footprints);

/// The paper's Theorem 2, with a step as the time: the grid dimensions along which one broadcast can serve a read, or
/// one reduction a write. All who use an element within a step see one value, since footprints are filled at its start.
/// In LU's update, A[i][k] is the same for all j, so it is shared along the dimension that j is allocated to.
GridDims sharing_dims(const Schedule& schedule, const Stage& stage, AccessId access);

}  // namespace loopcast
