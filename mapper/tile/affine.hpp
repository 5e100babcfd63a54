#pragma once

// Small questions about isl's affine functions and convex sets.

#include <cstdint>
#include <optional>
#include <vector>

#include "mapper/support/isl.hpp"

namespace loopcast {

/// `function >= 0`, or `function = 0`.
struct Constraint {
  isl::aff function;
  bool is_equality = false;
};

/// The set's local variables must be known divisions.
std::vector<Constraint> constraints_of(const isl::basic_set& set);

/// A step in the space of a statement's counters.
using Direction = std::vector<std::int64_t>;

/// How much a function grows with each step, if that is one whole number everywhere.
std::optional<std::int64_t> slope_of(const isl::aff& function, const Direction& step);
std::optional<std::int64_t> slope_of(const isl::pw_aff& function, const Direction& step);

}  // namespace loopcast
