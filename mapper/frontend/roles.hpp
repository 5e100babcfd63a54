#pragma once

// Which integer arguments a plan depends on, once the outcomes of the switches are given.

#include <vector>

#include "mapper/frontend/affine.hpp"

namespace loopcast::frontend {

struct Roles {
  Positions sizes{};  ///< all that reach a bound, a subscript, an extent or a test of counters
  std::vector<Cursor> cursors{};
};

Roles roles_of(Outline outline);

}  // namespace loopcast::frontend
