#pragma once

#include <algorithm>

#include "jit/orc/bounds.hpp"
#include "runtime/array/patch.hpp"

namespace loopcast {

/// The memory in which a patch holds a box, without the part of the box that lies outside the patch.
inline MemoryBox bounds_in(const Patch& patch, const Region& box, bool is_writable) {
  const auto size = static_cast<std::int64_t>(patch.element_size);
  MemoryBox bounds{reinterpret_cast<std::intptr_t>(patch.data), size, {}, patch.strides, is_writable};
  for (std::size_t d = 0; d < box.size(); ++d) {
    const Span& held = patch.region[d];
    const std::int64_t first = std::max<std::int64_t>(held.position(box[d].lo), 0);
    bounds.first += first * patch.strides[d] * size;
    bounds.counts.push_back(std::min(held.position(box[d].hi), held.size()) - first);
  }
  return bounds;
}

}  // namespace loopcast
