#pragma once

// All that the generator knows about particular instruction sets and C libraries.

#include <optional>
#include <string>

#include "jit/schedule/processor.hpp"

namespace loopcast {

Processor host_processor();

/// The name of the form of a <math.h> function whose operands and result each fill one vector, if the host has it.
/// It is in glibc's libmvec, and accurate to 4 ulp.
std::optional<std::string> find_vector_function(const std::string& name, int operands, int lanes, int vector_bytes);

/// The name of LLVM's intrinsic that gives 14 bits of the reciprocal square root of a vector, if the host has
/// one. It takes the values, those of idle lanes, and a mask.
std::optional<std::string> find_root_estimate(int lanes, int element_bytes);

}  // namespace loopcast
