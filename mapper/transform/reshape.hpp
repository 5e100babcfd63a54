#pragma once

// Gives an array other dimensions with the same row-major order, so that all nests can see one array in one shape.
//
// For rows of 100, `a[100 * y + x]` with 0 <= x < 100 becomes `a[y][x]`. A sweep `a[i]` is strip-mined first, and a
// subscript that runs over the end of a row becomes piecewise.

#include "mapper/ir/program.hpp"
#include "mapper/ir/sizes.hpp"

namespace loopcast {

/// Puts the values of the sizes in their place. The functions below need that.
void fix_sizes(Program& program, Sizes& sizes);

/// Makes one dimension of an array parameter's first `count`.
void flatten(Program& program, Sizes& sizes, int variable, int count);

/// Splits the first dimension of an array parameter into rows of this length, and likewise of the arrays that are swept
/// in step with it. False if it cannot be done, and the program is then of no use.
bool split_into_rows(Program& program, Sizes& sizes, int variable, std::int64_t length);

}  // namespace loopcast
