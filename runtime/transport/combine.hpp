#pragma once

// How writes that were made away from home are folded into it.
//
// A footprint is a box, and may hold elements that its tile never writes. So a rank returns the exclusive or of each
// element before and after its tile, which is zero for those, and the home applies it by exclusive or. No two
// ranks write one element in a step, so each ends with its writer's bits. A reduction is returned as it is.

#include <cstddef>

#include "support/type.hpp"

namespace loopcast {

/// Fills `bytes` with the value that the operation leaves unchanged.
void fill_neutral(Reduction operation, Type type, std::byte* data, std::size_t bytes);

/// into = into op from, element by element. `Reduction::none` is the exclusive or of the bits.
void combine(Reduction operation, Type type, std::byte* into, const std::byte* from, std::size_t bytes);

}  // namespace loopcast
