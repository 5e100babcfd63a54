#pragma once

#include "support/isl.hpp"

namespace loopcast {

/// The row that a flat subscript names, for rows of this length: the terms whose coefficients are multiples of the
/// length, divided by it, and the nearest number of rows to the constant. For 100 * i + j - 99 it is i - 1.
isl::pw_aff row_of(const isl::pw_aff& subscript, long length);

}  // namespace loopcast
