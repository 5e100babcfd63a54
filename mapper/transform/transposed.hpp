#pragma once

// A routine that sums down the columns of a matrix, again and again, works on a transposed copy instead. Its columns
// can then be dealt out in thin blocks, and still be long lines in memory.

#include <optional>

#include "mapper/ir/program.hpp"

namespace loopcast {

/// Gives a transposed copy to each matrix that the program writes, and whose columns this statement sums in its
/// innermost loop. Absent if there is none.
std::optional<Program> with_transposed_copies(const Program& program, int statement);

}  // namespace loopcast
