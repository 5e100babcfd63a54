#pragma once

// A recursive filter keeps its last results in scalars, as in `out[y][x] = state = f(state)`. If ranks cut the loop,
// that scalar has one home, and each rank must fetch it from there and send it back. Read from `out[y][x - 1]` instead,
// the value comes straight from the neighbour.

#include <optional>

#include "mapper/ir/program.hpp"

namespace loopcast {

/// The program with each scalar that only repeats constants and array elements replaced by those. Nothing unless one
/// of them was carried by an inner loop. It takes a program as the front end makes it, and gives one.
std::optional<Program> with_carries_from_arrays(const Program& program);

}  // namespace loopcast
