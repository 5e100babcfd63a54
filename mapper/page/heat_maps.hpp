#pragma once

// Pictures with a row for each rank, or for each group of consecutive ranks. Each is a figure in HTML.

#include <string>

#include "mapper/driver/planner.hpp"

namespace loopcast::page {

/// The work of each rank in each step.
std::string tile_figure(const Choice& choice);

/// The bytes that each rank gets from each other.
std::string traffic_figure(const Choice& choice);

}  // namespace loopcast::page
