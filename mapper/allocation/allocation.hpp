#pragma once

// The allocation rows of the stepwise form. They minimise the paper's F, G and f slacks, weighted by the data that
// each would move, under rank conditions on every heavy statement and on every array. No dependence binds them:
// the steps that all ranks walk through are found afterwards, and carry whatever crosses ranks.

#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "mapper/allocation/work_estimate.hpp"
#include "mapper/ilp/mapping.hpp"

namespace loopcast {

/// The sets of `grid_dims` functions by which the heaviest statement could be placed: its counters, and the
/// subscripts of what it writes.
std::vector<Matrix> placement_choices(const Analysis& analysis, const WorkEstimate& workload, int grid_dims);

struct AllocationGoal {
  Matrix heaviest{};  ///< the linear parts of the heaviest statement's rows
  int ranks = 1;
  std::map<std::string, double> array_weights{};
  std::set<std::pair<int, int>> whole_loops{};  ///< statements, and loops of theirs that must not be spread
};

std::optional<Mapping> find_allocation(const Analysis& analysis, const WorkEstimate& workload,
                                       const AllocationGoal& goal);

/// The owner-computes allocation for arrays that are spread already. By grid dimension and variable, `dimensions` names
/// the one that is dealt out, or -1 to leave it open. No statement need be spread: a wall runs where the wall lies.
std::optional<Mapping> allocation_by_owners(const Analysis& analysis, const WorkEstimate& workload,
                                            const std::vector<std::vector<int>>& dimensions);

/// Whether even blocks of the statement reach about even blocks of the array, though at another scale, as `fine[2 * i]`
/// does for a statement on i.
bool keeps_pace(const Analysis& analysis, const WorkEstimate& workload, const Row& row, AccessId access);

/// t(J) - d(F(J)), how far an operation is from its element in one row. Absent if it is not affine.
std::optional<Affine> misalignment(const Analysis& analysis, const Row& row, AccessId access);

}  // namespace loopcast
