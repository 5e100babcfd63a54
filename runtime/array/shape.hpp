#pragma once

#include <cstdint>
#include <string>

#include "loopcast/layout.hpp"
#include "support/region.hpp"

namespace loopcast::detail {

/// Refuses too few or too many dimensions, a negative extent, and a size whose bytes cannot be counted.
void check_shape(const Shape& shape);

/// The indices from 0 up to each extent.
Box box_of(const Shape& shape);

/// As in "[3][4]".
std::string bracketed(const Shape& shape);

/// An element's place in the row-major order of a frame, a box that starts at 0.
std::int64_t offset_of(const Shape& index, const Box& frame);
void find_index(std::int64_t offset, const Box& frame, Shape& index);

}  // namespace loopcast::detail
