#pragma once

// Frees a closure, such as Floyd and Warshall's, from reading the table that it writes.
//
//     for k, i, j: d[i][j] = min(d[i][j], d[i][k] + d[k][j])
//
// Later pivots overwrite row k and column k, so no cell can put its updates off. With copies of them it can, and then
// takes a block of pivots at once, as a product. Pivot k may itself change its row and column, halfway through their
// readers. So there are two copies of each: one from the start of the iteration, and one from just after the write.
// Every instance reads what it reads in the source, whatever the operator and the data.

#include <optional>

#include "mapper/ir/program.hpp"

namespace loopcast {

/// Absent unless the statement updates a cell along the first of its three innermost loops, and reads others in a row
/// or column that belongs to one iteration of that loop.
std::optional<Program> with_pivot_copies(const Program& program, int statement);

}  // namespace loopcast
