#pragma once

// The complex functions that are left to the C library. "*" and "/" count among them.

#include <array>
#include <span>
#include <string>

#include "support/type.hpp"

namespace loopcast {

/// By its name for doubles.
bool is_complex_function(const std::string& name);

/// The operands and the result are real and imaginary parts in turn.
std::array<Scalar, 2> complex_result(const std::string& name, Type part, std::span<const Scalar> operands);

}  // namespace loopcast
