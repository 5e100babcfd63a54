#pragma once

#include <string>
#include <vector>

#include "mapper/frontend/clang/invocation.hpp"

namespace loopcast {

/// Compiles C to LLVM bitcode that is ready for the optimiser, with these further options of `clang -cc1`. An error in
/// the source is a std::runtime_error.
std::string bitcode_of(const Invocation& invocation, const std::vector<std::string>& options);

}  // namespace loopcast
