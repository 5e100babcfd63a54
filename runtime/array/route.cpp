#include "runtime/array/route.hpp"

#include <algorithm>

namespace loopcast::detail {

Route find_route(const Ownership& from, const Ownership& to, int rank, bool is_reversed) {
  Route route{.is_reversed = is_reversed};
  const auto add = [&](std::vector<Route::Leg>& legs, int sender, int receiver) {
    const std::optional<Region>& held = from.homes[sender];
    const std::optional<Region>& wanted = to.homes[receiver];
    if (!held || !wanted || overlap(*held, *wanted) == 0) return;
    legs.push_back({sender == rank ? receiver : sender, intersect(*held, *wanted)});
    if (is_reversed) std::ranges::reverse(legs.back().selection);
  };
  add(route.stays, rank, rank);
  const int ranks = static_cast<int>(from.homes.size());
  for (int distance = 1; distance < ranks && !from.is_replicated; ++distance) {
    add(route.sends, rank, (rank + distance) % ranks);
    add(route.receives, (rank + ranks - distance) % ranks, rank);
  }
  return route;
}

}  // namespace loopcast::detail
