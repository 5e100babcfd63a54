#pragma once

// A residual as one C function for LLVM's own optimiser, with a test on every subscript.

#include <cstdint>
#include <string>
#include <vector>

#include "mapper/region/joins.hpp"

namespace loopcast::control {

/// A rank's part of an array. It may touch `count[d]` indices from `first[d]` on, and `data` is the first of those.
struct Part {
  void* data = nullptr;
  std::int64_t first[max_array_rank]{};
  std::int64_t count[max_array_rank]{};
  std::int64_t stride[max_array_rank]{};  ///< in elements
};

/// The places in a kernel's results. After these, each join has its value, and whether it has been assigned.
enum Result : std::uint8_t {
  failed_check,  ///< 0, or 1 more than its position
  bad_value,
  taken_exit,  ///< 0, or 1 more than its position
  first_join,
};

/// A parallel kernel runs `turns` iterations from number `first` on. The lists go by input, and by array.
using OpaqueFunction = void (*)(std::int64_t first, std::int64_t turns, std::int64_t is_first_stretch,
                                const Scalar* inputs, const Part* parts, Scalar* results);

constexpr const char* opaque_entry = "loopcast_loop";

/// A reason for which a kernel may give up.
struct Check {
  SourcePlace place{};
  std::string text{};  ///< the access, or else the cause
  int array = -1;
  int dimension = 0;
};

struct OpaqueText {
  std::string text{};
  std::vector<Check> checks{};
};

/// The last dimension of such an array must be dense in memory, and whole.
bool has_dense_cells(const Array& array);

OpaqueText opaque_text(const Residual& residual, std::span<const Join> joins, bool is_parallel, FloatMode mode);

}  // namespace loopcast::control
