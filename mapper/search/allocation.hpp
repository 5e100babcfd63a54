#pragma once

// The allocation rows of the stepwise form. They minimise the paper's F, G and f slacks, weighted by the data that
// each would move, under rank conditions on every heavy statement and on every array. No dependence binds them:
// the steps that all ranks walk through are found afterwards, and carry whatever crosses ranks.

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "mapper/search/mapping.hpp"
#include "mapper/search/profile.hpp"

namespace loopcast {

/// The sets of `grid_dims` loops by which the heaviest statement could be placed.
std::vector<std::vector<int>> loop_choices(const Profile& profile, int grid_dims);

/// The best allocation that places the heaviest statement by these loops, one for each row.
std::optional<Mapping> find_allocation(const Analysis& analysis, const Profile& profile, const std::vector<int>& loops,
                                       int ranks, const std::map<std::string, double>& array_weights);

/// t(J) - d(F(J)), how far an operation is from its element in one row. Absent if it is not affine.
std::optional<Affine> misalignment(const Analysis& analysis, const Row& row, AccessId access);

}  // namespace loopcast
