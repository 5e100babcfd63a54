#pragma once

// C computes with bytes and shorts as ints, which leaves a vector a half or a quarter of the lanes that it could have.

#include "mapper/ir/program.hpp"

namespace loopcast::tiling {

/// The same program, in which each statement whose values all fit in 16 bits computes in those. Comparisons then give
/// that type too.
Program with_narrow_integers(Program program);

}  // namespace loopcast::tiling
