#pragma once

#include <string>

#include "tests/support/nests.hpp"

namespace loopcast::testing {

/// Interprets the nest's program, as read and as prepared, at each line of arguments, and compares the bits of the
/// results with those of the compiled C. Gives the first difference or broken promise of `Program`; empty if none.
std::string disagreement(const TestNest& nest, const std::vector<std::string>& calls);

}  // namespace loopcast::testing
