#pragma once

// Kernels against the sequential C. Each is compiled for large typical sizes, so that it takes its fast paths, and then
// runs at small and awkward ones, on arrays that end at pages which may not be touched.

#include <string>
#include <vector>

#include "tests/jit/whole_nest.hpp"
#include "tools/reference/reference.hpp"

namespace loopcast::testing {

/// The registers of AVX2 and of AVX-512, with caches so small that small arrays take many blocks. LLVM splits vectors
/// that are wider than the host's.
constexpr Processor narrow{.vector_bytes = 32, .vector_registers = 16, .level1_bytes = 4096, .level2_bytes = 32768};
constexpr Processor wide{.vector_bytes = 64,
                         .vector_registers = 32,
                         .level1_bytes = 8192,
                         .level2_bytes = 65536,
                         .has_fast_masked_stores = true};

/// A nest over the sizes m, n and p. Its loops may be written as FOR(v, first, end) and DOWN(v, first, end).
TestNest nest_of(const std::string& arrays, const std::string& loops);

void expect_right(const WholeNest& whole, const Kernel& kernel, const Reference& reference, const std::string& line);

/// Tries relaxed mode on the host and strict mode on the narrow processor. If `is_thorough`, it tries them the other
/// way round too, and both on the wide processor.
/// Gives the outline for the host in relaxed mode.
std::string try_nest(const TestNest& nest, const std::string& typical, const std::vector<std::string>& lines,
                     bool is_thorough);

}  // namespace loopcast::testing
