#pragma once

// The double description method. isl can find generators too, but its time has no useful bound.

#include <optional>

#include "support/linear.hpp"

namespace loopcast {

/// The least set of vectors whose non-negative combinations are the x of this length with row . x >= 0 for all rows.
/// A line gives two opposite ones. Absent if there are too many, or their entries grow too large.
std::optional<Matrix> generators_of_cone(const Matrix& rows, std::size_t length);

}  // namespace loopcast
