#pragma once

// What the planner and measurement tell each other. No header of isl is needed to use this one.

#include <cstdint>
#include <vector>

namespace loopcast {

/// By grid dimension and coordinate, how long the blocks are, or how many if cyclic, in thousandths of an even share.
using BlockShares = std::vector<std::vector<std::int64_t>>;
constexpr std::int64_t even_share = 1000;

/// A candidate that is fit to run.
struct Alternative {
  int candidate = 0;
  double ratio = 1;  ///< of its predicted time, without moving the arguments, to the least of all
};

/// A plan that is asked for. A part that cannot be had is ignored.
struct Variant {
  int candidate = -1;  ///< -1 leaves all to the cost model
  int doublings = 0;   ///< see `stretched_plan`
  BlockShares shares{};
  bool operator==(const Variant&) const = default;
};

}  // namespace loopcast
