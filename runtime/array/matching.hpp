#pragma once

// Numbers the places of a layout's grid so that much of an array stays on the ranks that hold it.
//
// Each rank names the few places that overlap most with what it holds, so no rank looks at all pairs. These wishes are
// granted greedily, the greatest overlap first. Where no rank meets more places than it can name, that keeps at least
// half of what the best numbering would.

#include "runtime/array/ownership.hpp"

namespace loopcast::detail {

/// A place and its overlap in turn, as many on every rank. `present` has the rank of each place in `target`.
std::vector<std::int64_t> wishes_of(int rank, const std::optional<Region>& held, const Homes& target,
                                    const std::vector<int>& present);

/// For each place, the rank that should take it, from the wishes of all ranks. It is `present` unless that keeps less.
std::vector<int> match_ranks(const std::vector<std::int64_t>& wishes, const Homes& target,
                             const std::vector<int>& present, const Homes& source);

}  // namespace loopcast::detail
