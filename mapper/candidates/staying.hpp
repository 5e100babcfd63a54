#pragma once

// The candidate that runs a nest where its data lives.

#include <memory>

#include "mapper/allocation/settings.hpp"
#include "mapper/comm/placement.hpp"

namespace loopcast {

/// The variables that have a distribution: the large before the small, and among those alike the written first.
std::vector<int> by_claim_to_stay(const Program& program, const WorkEstimate& workload, const CurrentHomes& current);

/// The grid of the first of those, and the dimensions that each deals out along it. Empty if none is spread.
struct LayoutKind {
  std::vector<int> parts{};
  std::int64_t block = 0;
  std::vector<std::vector<int>> dimensions{};  ///< by grid dimension and variable; -1 for none
  auto operator<=>(const LayoutKind&) const = default;
};
LayoutKind kind_of_layouts(const Program& program, const WorkEstimate& workload, const CurrentHomes& current);

/// Whether the nest does much less than one pass over its largest array, so that no other layout can repay a move.
bool has_little_work(const Program& program, const WorkEstimate& workload, const CurrentHomes& current);

/// Null if there is none.
std::shared_ptr<const Plan> staying_plan(const std::shared_ptr<const Analysis>& analysis, const WorkEstimate& workload,
                                         const Settings& settings, const LayoutKind& kind);

}  // namespace loopcast
