#include "runtime/array/route.hpp"

#include <algorithm>
#include <bit>
#include <utility>

namespace loopcast::detail {
namespace {

Route::Leg leg_of(int peer, const Region& held, const Region& wanted, bool is_reversed) {
  Route::Leg leg{peer, intersect(held, wanted)};
  if (is_reversed) std::ranges::reverse(leg.selection);
  return leg;
}

/// Passes one home's elements down a binomial tree. A rank's distance from the root, without its lowest bit, is its
/// parent's.
void add_tree(const Region& elements, int root, int rank, int ranks, Route& route) {
  const auto distance = static_cast<unsigned>((rank + ranks - root) % ranks);
  const auto leg_to = [&](unsigned other) {
    return leg_of(static_cast<int>((root + other) % ranks), elements, elements, route.is_reversed);
  };
  Route::Round& arrival = route.rounds.emplace_back();
  (distance == 0 ? arrival.stays : arrival.receives).push_back(leg_to(distance & (distance - 1)));
  Route::Round& relay = route.rounds.emplace_back(Route::Round{.relays = true});
  const unsigned lowest = distance == 0 ? std::bit_ceil(static_cast<unsigned>(ranks)) : distance & -distance;
  for (unsigned step = lowest / 2; step > 0; step /= 2) {
    if (std::cmp_less(distance + step, ranks)) relay.sends.push_back(leg_to(distance + step));
  }
}

}  // namespace

Route find_route(const Ownership& from, const Ownership& to, int rank, bool is_reversed) {
  Route route{.is_reversed = is_reversed};
  const int ranks = static_cast<int>(from.homes.size());
  const auto homes =
      std::ranges::count_if(from.homes, [](const std::optional<Region>& home) { return home.has_value(); });
  if (to.is_replicated && homes * std::bit_width(static_cast<unsigned>(ranks - 1)) < ranks - 1) {
    for (int root = 0; root < ranks; ++root) {
      if (from.homes[root]) add_tree(*from.homes[root], root, rank, ranks, route);
    }
    return route;
  }

  Route::Round& round = route.rounds.emplace_back();
  const auto add = [&](std::vector<Route::Leg>& legs, int sender, int receiver) {
    const std::optional<Region>& held = from.homes[sender];
    const std::optional<Region>& wanted = to.homes[receiver];
    if (held && wanted && overlap(*held, *wanted) > 0)
      legs.push_back(leg_of(sender == rank ? receiver : sender, *held, *wanted, is_reversed));
  };
  add(round.stays, rank, rank);
  for (int distance = 1; distance < ranks && !from.is_replicated; ++distance) {
    add(round.sends, rank, (rank + distance) % ranks);
    add(round.receives, (rank + ranks - distance) % ranks, rank);
  }
  return route;
}

}  // namespace loopcast::detail
