#pragma once

#include "mapper/region/residual.hpp"

namespace loopcast::control {

/// Replaces the integer cells in the subscripts of the residual's loop by what they were computed from, wherever that
/// still has its value. So a pointer to a row of a flat matrix shows its row. It drops the cells that are then unread.
void propagate_subscripts(Residual& residual);

}  // namespace loopcast::control
