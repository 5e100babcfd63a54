#pragma once

#include <map>
#include <string>

namespace loopcast::frontend {

/// The standard headers that nests need, by name, with all the macros of C11 but few of its functions. Compute nodes
/// often have no headers.
const std::map<std::string, std::string>& standard_headers();

/// Whether this is a function of <math.h> or <stdlib.h> that only computes a number from numbers.
bool is_pure_library_function(const std::string& name);

}  // namespace loopcast::frontend
