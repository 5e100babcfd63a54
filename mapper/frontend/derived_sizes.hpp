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

/// Its value under the caller's rounding mode, or `undefined_size`.
std::int64_t value_of(const DerivedSize& size, const std::vector<Scalar>& arguments);

}  // namespace loopcast::frontend
