#pragma once

// A grid of ranks that the user gives. A faulty one is a Refusal.

#include <string>
#include <vector>

#include "mapper/allocation/settings.hpp"

namespace loopcast {

/// {2, 3} from "2x3".
std::vector<int> grid_from(const std::string& text);

/// How many ranks a grid has.
int ranks_in(const std::vector<int>& grid);

/// Sets the grid and its number of dimensions. An empty one changes nothing.
void fix_grid(Settings& settings, const std::vector<int>& grid);

/// Refuses a fixed grid that has another number of ranks.
void require_grid_of(int ranks, const Settings& settings);

}  // namespace loopcast
