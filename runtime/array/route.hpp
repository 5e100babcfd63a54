#pragma once

#include <cstdint>
#include <vector>

#include "runtime/array/ownership.hpp"

namespace loopcast::detail {

/// What one rank does to copy between two ownerships with the same indices: the intersections of its homes with the
/// others'. It needs no data.
///
/// Rank r sends to r + 1, r + 2, ... and receives from r - 1, r - 2, ... in that order. So the unfinished message of
/// the least distance is the first in line at both its ends, and however few are posted at a time, one can proceed.
/// But what a few ranks hold and all want, such as a scalar result, goes down a tree from each of them.
struct Route {
  struct Leg {
    int peer;
    Selection selection;
  };
  struct Round {
    std::vector<Leg> sends{};
    std::vector<Leg> receives{};
    std::vector<Leg> stays{};  ///< at most one
    bool relays = false;       ///< it sends what has arrived in the target
  };

  std::vector<Round> rounds{};
  /// The selections list the dimensions last to first, so that column-major ends are read and written in order.
  bool is_reversed = false;
};

Route find_route(const Ownership& from, const Ownership& to, int rank, bool is_reversed);

}  // namespace loopcast::detail
