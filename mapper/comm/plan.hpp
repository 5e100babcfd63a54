#pragma once

// A plan: a schedule, with all that lowering derives from it.

#include "mapper/comm/lowered_plan.hpp"
#include "mapper/schedule/schedule.hpp"

namespace loopcast {

/// A read whose instances in a tile go through two footprints.
struct FarRead {
  isl::set near;
  isl::set far;  ///< those whose elements lie before the tile's block
};

/// What the kernel of a stage is compiled from.
struct TileInstances {
  /// By statement, the instances of a step on the block `_lo0` <= processor < `_hi0`, ...
  std::map<int, isl::set> instances{};
  std::vector<Conflict> conflicts{};  ///< among those
  std::map<AccessId, FarRead> far_reads{};

  /// The instances at which an access goes through a footprint that lists it.
  [[nodiscard]] const isl::set& served(const Footprint& footprint, AccessId id) const {
    const auto split = far_reads.find(id);
    if (split == far_reads.end()) return instances.at(id.statement);
    return footprint.is_far ? split->second.far : split->second.near;
  }
};

struct Plan : Schedule {
  std::vector<std::string> parameters{};  ///< the names of the lowered plan's
  std::vector<TileInstances> tiles{};     ///< by stage
  LoweredPlan lowered{};

  /// The bounds of a block of virtual processors, as functions on a set space.
  [[nodiscard]] isl::aff lo_on(const isl::space& space, int grid_dim) const {
    return parameter_on(space, parameters[lowered.lo_position(grid_dim)]);
  }
  [[nodiscard]] isl::aff hi_on(const isl::space& space, int grid_dim) const {
    return parameter_on(space, parameters[lowered.lo_position(grid_dim) + 1]);
  }
};

}  // namespace loopcast
