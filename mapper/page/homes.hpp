#pragma once

// Pictures of where arrays live.

#include <string>

#include "mapper/driver/planner.hpp"

namespace loopcast::page {

/// Figures in HTML: the grid of ranks, as the key to their colours, and each array coloured by the homes.
std::string home_figures(const Choice& choice);

}  // namespace loopcast::page
