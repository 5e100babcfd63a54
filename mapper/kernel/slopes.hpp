#pragma once

// Small questions about isl's affine functions and convex sets.

#include <cstdint>
#include <optional>
#include <vector>

#include "support/isl.hpp"

namespace loopcast::tiling {

/// `function >= 0`, or `function = 0`.
struct Constraint {
  isl::aff function;
  bool is_equality = false;
};

/// The set's local variables must be known divisions.
std::vector<Constraint> constraints_of(const isl::basic_set& set);

/// A step in the space of a statement's counters.
using Direction = std::vector<std::int64_t>;

/// The step along one of `count` counters.
Direction along(int counter, std::size_t count);

/// One coordinate of a set's points, times `sign`.
isl::aff coordinate_of(const isl::set& set, int position, int sign = 1);

/// The whole-number factor of a coordinate, apart from any divisions.
std::int64_t factor_of(const isl::aff& function, int position);

/// Whether a coordinate occurs inside a division.
bool divides(const isl::aff& function, int position);

/// Whether the set is convex, and these coordinates have the factors -1, 0 or 1 and occur in no division.
bool is_plain_polytope(const isl::set& set, const std::vector<int>& positions);

/// `second(y) - first(x)` on the wrapped pairs [x -> y].
isl::aff difference_on(const isl::space& pairs, const isl::aff& first, const isl::aff& second);

/// How much a function grows with each step, if that is one whole number everywhere.
std::optional<std::int64_t> slope_of(const isl::aff& function, const Direction& step);
std::optional<std::int64_t> slope_of(const isl::pw_aff& function, const Direction& step);

}  // namespace loopcast::tiling
