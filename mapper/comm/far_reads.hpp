#pragma once

#include "mapper/comm/plan.hpp"

namespace loopcast {

/// Finds the reads of a pipeline's tile that reach both its own block, where it writes, and blocks before it.
///
/// An interval programme reads a row and a column of its table, and both end in the tile. In one footprint, the box
/// around them would be most of the table. So the instances that read beyond the block get a footprint of their own.
std::map<AccessId, FarRead> find_far_reads(const Plan& plan, const Stage& stage, const TileInstances& tile);

}  // namespace loopcast
