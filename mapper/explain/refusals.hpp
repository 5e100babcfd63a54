#pragma once

// Why the mapper cannot do what the user has asked for.

#include <string>
#include <vector>

#include "mapper/candidates/choice.hpp"
#include "support/refusal.hpp"

namespace loopcast {

/// Why no candidate has a grid of this many dimensions.
std::string obstacle_to_grid(int dims, const Choice& choice);

/// Those of these candidates that have the grid of the settings, if that is fixed. Refuses the grid if none has.
std::vector<int> on_fixed_grid(const std::vector<int>& candidates, const Choice& choice, const Settings& settings);

/// The same refusal, with the dependences that keep loops serial between its cause and its remedy.
Refusal with_dependences(const Refusal& refusal, const Analysis& analysis, const Vector& sizes);

}  // namespace loopcast
