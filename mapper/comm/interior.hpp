#pragma once

#include <optional>
#include <vector>

#include "mapper/comm/geometry.hpp"

namespace loopcast {

/// A rank's part of a step, cut into an interior that needs nothing from other homes, and then the strips around it.
/// So the interior can run while the halo travels, and it runs in place even where the storage has no ghost margins.
///
/// Empty unless the virtual processors of the stage are independent, all that is written is at home, and the interior
/// is most of the block. `homes` are the rank's own, by variable.
std::vector<TileSet> split_off_interior(const Geometry& geometry, int stage, const TileSet& whole,
                                        const std::vector<std::optional<Region>>& homes);

}  // namespace loopcast
