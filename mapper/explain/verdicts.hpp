#pragma once

#include <string>

#include "mapper/candidates/choice.hpp"

namespace loopcast {

/// "chosen", or by how much a candidate lost. For one that is faster than the winner, also what speaks against it.
std::string verdict_on(const Choice& choice, int candidate, const Settings& settings);

}  // namespace loopcast
