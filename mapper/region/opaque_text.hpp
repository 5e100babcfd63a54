#pragma once

// A residual as one C function for LLVM's own optimiser, with a test on every subscript.

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "mapper/region/joins.hpp"
#include "mapper/region/shares.hpp"

namespace loopcast::control {

/// A rank's part of an array. It may touch `count[d]` indices from `first[d]` on, and `data` is the first of those.
struct Part {
  void* data = nullptr;
  std::int64_t first[max_array_rank]{};
  std::int64_t count[max_array_rank]{};
  std::int64_t stride[max_array_rank]{};  ///< in elements
  std::uint8_t* marks = nullptr;          ///< of a scattered or tested array, one for each element, at the same offsets
  Interval noted{};                       ///< an inspector gives the hull of the rows that it has met within the part
};

/// How a kernel calls back. No function may throw.
struct Hooks {
  void* context = nullptr;
  /// An element of an indirect array whose row is not in the part, by its place in a dense row. It gets the `Mark`.
  /// Null if there is no such row, or if an inspector asks for one that the rank lacks. An offset of -1 only notes it.
  void* (*far)(void* context, std::int64_t array, std::int64_t row, std::int64_t offset, std::int64_t mark) = nullptr;
  /// A term of an ordered sum. The targets are the arrays, and then the joins.
  void (*defer)(void* context, std::int64_t target, std::int64_t position, double term) = nullptr;
  /// The scanned cells. All stretches but the first start from these, and each leaves its last values here.
  Scalar* carried = nullptr;
};

/// A parallel kernel runs `turns` iterations from number `first` on. The lists go by input, and by array.
using OpaqueFunction = void (*)(std::int64_t first, std::int64_t turns, std::int64_t is_first_stretch,
                                const Scalar* inputs, Part* parts, Scalar* results, const Hooks* hooks);

constexpr const char* opaque_entry = "loopcast_loop";

/// A reason for which a kernel may give up.
struct Check {
  SourcePlace place{};
  std::string text{};  ///< the access, or else the cause
  int array = -1;
  int dimension = 0;
};

struct KernelForm {
  enum class Role : std::uint8_t {
    whole,    ///< it runs all iterations
    stretch,  ///< it runs some
    pass,     ///< the same, but it does not start from the carried values of its joins
    inspector,
  };

  Role role = Role::whole;
  FloatMode mode = FloatMode::strict;
  std::span<const Join> joins{};
  std::span<const Share> shares{};  ///< if there are none, each access must lie within its part
  std::span<const int> carried{};
  bool is_alone = false;  ///< one rank runs all, so each access must lie within its part too
  /// Another kernel repeats what its iterations compute, and must get the same bits.
  bool is_repeated = false;
  /// Definitions in C, of the functions whose names start with `loopcast_`.
  std::string_view helpers{};
};

/// The last dimension of such an array must be dense in memory, and whole.
bool has_dense_cells(const Array& array);

/// It adds the kernel's checks to the list.
std::string opaque_text(const Residual& residual, const KernelForm& form, std::vector<Check>& checks);

}  // namespace loopcast::control
