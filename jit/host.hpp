#pragma once

// All that the generator knows about particular instruction sets and C libraries.

#include <optional>
#include <string>

#include "mapper/tile/processor.hpp"

namespace loopcast {

Processor host_processor();

/// A function of glibc's libmvec, which is accurate to 4 ulp.
struct VectorFunction {
  std::string name;
  void* address = nullptr;
};

/// The form of a <math.h> function whose operands and result each fill one vector, if the host has it.
std::optional<VectorFunction> find_vector_function(const std::string& name, int operands, int lanes, int vector_bytes);

}  // namespace loopcast
