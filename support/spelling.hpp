#pragma once

#include <string>
#include <vector>

namespace loopcast {

/// "; did you mean 'steps'?" if one of the known names is near the misspelt one, and otherwise nothing.
std::string suggestion(const std::string& misspelt, const std::vector<std::string>& known);

}  // namespace loopcast
