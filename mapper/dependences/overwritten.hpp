#pragma once

// Whether a call needs the values that an array has beforehand. If not, they need not be moved.

#include <optional>

#include "mapper/dependences/conflicts.hpp"
#include "support/region.hpp"

namespace loopcast {

/// The elements that are sure to be written, unless some read can see a value from before the call.
std::optional<isl::set> find_overwritten(const Program& program, const std::vector<Conflict>& conflicts, int variable);

/// Whether a set without parameters holds all of a box.
bool contains_box(const isl::set& elements, const Box& box);

}  // namespace loopcast
