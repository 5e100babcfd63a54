#pragma once

#include <map>
#include <string>

namespace loopcast::frontend {

/// Small versions of the standard headers that nests need, by name. Compute nodes often have no headers.
const std::map<std::string, std::string>& standard_headers();

/// Whether this is a function of <math.h> or <stdlib.h> that only computes a number from numbers.
bool is_pure_library_function(const std::string& name);

}  // namespace loopcast::frontend
