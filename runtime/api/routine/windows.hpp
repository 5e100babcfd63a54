#pragma once

// Where the rows that an inspection has found should lie: in new homes, in a window, or in ghost slots.

#include <span>

#include "runtime/array/row_view.hpp"

namespace loopcast::detail {

/// Of two intervals, either of which may be empty.
Interval hull(Interval first, Interval second);
Interval common(Interval first, Interval second);

/// Whether so many accesses to slots would slow down a stretch of so many iterations.
constexpr bool is_costly(std::int64_t far_accesses, std::int64_t work) {
  return 50 * far_accesses >= work;
}

/// Whether they take longer than a copy of so many elements.
constexpr bool pays_to_copy(std::int64_t far_accesses, std::int64_t elements) {
  return 8 * far_accesses > elements;
}

/// The runs with up to `slack` more rows at each end. Those are at most an eighth of the home in all.
std::vector<Interval> padded(std::span<const Interval> runs, std::int64_t slack, Interval home, std::int64_t extent);

/// The consecutive rows that hold most of the wanted ones. Only if `may_have_gaps` do they hold many others, up to
/// three for each. The home's rows cost nothing.
Interval window_for(std::span<const Interval> wanted, Interval home, bool may_have_gaps);

/// `hulls` has the first and the end of the rows that each rank wants. It gives balanced homes that hold those; nothing
/// if there are none, or if the current ones do.
Borders borders_around(const std::vector<std::int64_t>& hulls, const Borders& current);

}  // namespace loopcast::detail
