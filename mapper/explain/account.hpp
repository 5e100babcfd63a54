#pragma once

// All that is told about a choice, as JSON. The text for people is written from this alone, so the two agree.

#include <nlohmann/json_fwd.hpp>

#include "mapper/candidates/choice.hpp"

namespace loopcast {

/// Of the accounts of nests and of routines alike.
constexpr int account_version = 1;

/// The cost of the winner, from more of its steps than the choice could afford to look at.
Cost close_estimate(const Choice& choice);

/// Without `has_sizes`, the choice's sizes are nominal, and nothing that depends on them is given.
nlohmann::ordered_json account_of(const Choice& choice, const Settings& settings, bool has_sizes);

}  // namespace loopcast
