#pragma once

// Deals out the iterations of an opaque region, and finds what each rank needs of each array.

#include <span>
#include <vector>

#include "mapper/control/ranks.hpp"
#include "runtime/array/ownership.hpp"

namespace loopcast::detail {

struct Stretches {
  struct Need {
    OwnershipPtr parts{};  ///< that the ranks touch; they may overlap, and leave gaps
    OwnershipPtr homes{};  ///< for the array to move to, if any hold the parts with few ghosts
    Shape margins{};       ///< that those homes need
  };

  std::vector<std::int64_t> cuts{};  ///< rank r runs the iterations from cuts[r] up to cuts[r + 1]
  std::vector<Need> needs{};         ///< by array
};

/// `current` has the ownership of each array, or null. The iterations follow the largest that lies in slabs.
Stretches stretches_of(const control::OpaqueCall& call, std::span<const OwnershipPtr> current, int ranks);

/// Whether each part lies within its rank's home, widened by the margins.
bool covers(const Ownership& homes, const Shape& margins, const Ownership& parts);

}  // namespace loopcast::detail
