#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "mapper/dependences/conflicts.hpp"
#include "mapper/ir/program.hpp"
#include "mapper/kernel/references.hpp"

namespace loopcast {

/// The instances that one call of a kernel runs, without communication. On one rank it is the whole program.
struct Tile {
  /// The isl parameters of `instances`: the program's sizes, then the step's coordinates `_s0`, `_s1`, ..., then
  /// the bounds `_lo0`, `_hi0`, ... of a block of virtual processors. The tile is empty for some values.
  std::vector<std::string> parameters{};
  /// Values at which the tile is large, as a guide for heuristics. The code must be right for all others too.
  std::vector<std::int64_t> typical{};
  isl::union_set instances;
  /// A legal order for `instances` or for more. If `is_order_fixed`, exactly this order must run.
  isl::schedule order;
  bool is_order_fixed = false;
  /// The footprint through which each access of the tile's statements goes. Accesses that conflict within the
  /// tile share one, so different footprints never alias in a way that matters.
  std::map<AccessId, int> footprint_of{};
  /// The conflicts between the tile's instances, with the tile's parameters.
  std::vector<Conflict> conflicts{};
};

namespace tiling {

References find_references(const Program& program, const Tile& tile);

}  // namespace tiling
}  // namespace loopcast
