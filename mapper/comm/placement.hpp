#pragma once

// A plan at one set of sizes: which rank has which virtual processors, and so which elements.

#include <optional>
#include <vector>

#include "mapper/allocation/variant.hpp"
#include "mapper/comm/plan.hpp"
#include "support/distribution.hpp"
#include "support/host_blocks.hpp"

namespace loopcast {

/// The first and last blocks of a fold reach this far, so that every virtual processor has a rank.
constexpr Interval all_processors{-unbounded / 4, unbounded / 4};

struct Placement {
  Vector sizes{};
  int first_rank = 0;  ///< of the grid's origin
  /// By stage and grid dimension, how the virtual processors are dealt out. Statements and arrays that are
  /// aligned with each other have one fold; the others are each cut evenly by their own extent.
  std::vector<std::vector<Axis>> folds{};
  std::vector<Distribution> homes{};  ///< by variable
  std::vector<Vector> margins{};      ///< by variable and dimension: the ghost cells that its footprints need
  std::vector<Axis> thread_folds{};   ///< by stage, the first fold for the threads of all ranks
  BlockShares shares{};               ///< of the heaviest statement
  std::vector<int> host_shape{};      ///< by grid dimension, the ranks of one host; empty if hosts play no part
};

/// The hosts of a placement's grid.
HostBlocks host_blocks_of(const Placement& placement);

/// Deals the grid out to hosts of so many ranks. If they `keep_order`, a host has consecutive positions.
Placement on_hosts(Placement placement, int ranks_per_host, bool keep_order);

/// Shares that do not fit the plan's grid are ignored.
Placement place(const Plan& plan, const WorkEstimate& workload, const BlockShares& shares = {});

/// By variable, the distribution that it has, or null.
using CurrentHomes = std::vector<const Distribution*>;

/// The placement in which a variable keeps the distribution that it has, if the plan allows that. So do those that
/// `may_stay` marks, where they can: each step then fetches and returns what its tiles touch of them.
std::optional<Placement> place_around(const Plan& plan, const WorkEstimate& workload, int variable,
                                      const CurrentHomes& current, const std::vector<bool>& may_stay);

}  // namespace loopcast
