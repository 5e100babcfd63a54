#pragma once

// isl knows only integers. Where floating parameters decide a bound, a subscript or an extent, they do so through a
// conversion, a comparison or a call that gives an integer. That integer becomes a size like any other, and each call
// computes it as C would.

#include <cstdint>
#include <vector>

#include "mapper/frontend/outline.hpp"

namespace loopcast::frontend {

/// Fills `Outline::derived`, and puts those sizes in place of the expressions that they stand for.
void derive_sizes(Outline& outline);

/// The value of a derived size or a switch under the caller's rounding mode, or `undefined_size`. `integers` holds the
/// derived sizes that it uses.
std::int64_t value_of(const Expr& integer, const std::vector<Scalar>& arguments, const Integers& integers);

}  // namespace loopcast::frontend
