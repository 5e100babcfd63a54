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

}  // namespace loopcast
