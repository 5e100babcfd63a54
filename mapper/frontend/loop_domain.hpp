#pragma once

#include "mapper/frontend/affine.hpp"

namespace loopcast::frontend {

struct LoopDomain {
  isl::set points;  ///< the outer points with one more dimension: the values of the counter for which the body runs
  int direction = 1;
  isl::set stop;  ///< in the same space, the value at which the condition first fails, and perhaps later ones
};

/// The iterations of loop `id` when it is reached at the outer points. Defines its counter in the reader.
LoopDomain loop_domain(const LoopHeader& header, int id, const isl::set& outer, AffineReader& reader);

/// The value of the counter after the loop, on the outer points.
isl::pw_aff last_counter(const LoopDomain& loop);

}  // namespace loopcast::frontend
