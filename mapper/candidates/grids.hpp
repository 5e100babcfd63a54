#pragma once

// The first guess at a grid of ranks for a mapping, and at the lengths of its blocks and steps.

#include "mapper/allocation/settings.hpp"
#include "mapper/schedule/schedule.hpp"

namespace loopcast {

/// The grid whose blocks are closest to cubes, with at least `least` ranks along each dimension. Empty if none exists.
/// Threads cut the first dimension too, so with them it may have a single rank.
std::pair<double, std::vector<int>> best_grid(int ranks, const Vector& extents, int least, int threads = 1);

/// The ranks, or a few less if those make a grid of so many dimensions that is much closer to a cube.
int roundest_count(int ranks, int dims);

Vector extents_of(const Mapping& mapping, const WorkEstimate& workload);

std::int64_t thinnest_block(const Vector& extents, const Grid& grid);

/// The longest cyclic block of which each rank gets enough to even out a triangle. Its lengths suit register tiles.
/// Work that streams from memory, rather than running in register tiles, gets longer rows.
std::int64_t cyclic_block(const Vector& extents, const Grid& grid, bool streams = false);

/// Whether equal blocks would get unequal work, as in a triangle.
bool is_uneven(const WorkEstimate& workload);

/// The most iterations of an outermost loop in which a heavy statement sweeps the same data; 1 if there is none.
std::int64_t time_steps(const WorkEstimate& workload);

/// Ghosts this deep repeat a few percent of the work. A last round that is short would fetch as much as a full one.
std::int64_t ghost_depth(std::int64_t block_thickness, std::int64_t steps);

/// The size that is set for cyclic blocks and for steps; 0 if it is open.
std::int64_t fixed_block(const Settings& settings);

}  // namespace loopcast
