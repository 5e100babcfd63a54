#pragma once

#include <cstdint>

namespace loopcast {

/// What a rank has done with an element, as bits. Kernels set them, so that the element's home can keep the order.
enum Mark : std::uint8_t { unmarked = 0, was_touched = 1, was_written = 2 };

}  // namespace loopcast
