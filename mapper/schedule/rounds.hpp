#pragma once

// A scalar or scratch array that is private to an iteration is expanded to one copy for each. Where that is large, the
// iterations run in rounds of a few cyclic blocks for each rank, and all rounds use the same storage.

#include <vector>

#include "mapper/schedule/schedule.hpp"

namespace loopcast {

/// The temporaries that rounds along the first allocation row could shrink: each element is accessed only by the
/// operations on its own virtual processor.
std::vector<int> temporaries_for_rounds(const Analysis& analysis, const Mapping& mapping);

}  // namespace loopcast
