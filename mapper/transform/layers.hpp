#pragma once

// The 2.5-D form of a contraction, which trades memory for traffic.
//
// The summed loop is cut into a few layers, and each layer sums into a copy of the cells of its own. A plan then gives
// each layer a grid of ranks. With c layers a rank receives 1 / sqrt(c) as much of the operands, and one reduction
// joins the copies at the end.
//
//     for k: C[i][j] += A[i][k] * B[k][j]
//
// becomes, with k = length * l + m,
//
//     for l: { T[l][i][j] = 0; for m: T[l][i][j] += A[i][k] * B[k][j]; }
//     for l: C[i][j] += T[l][i][j]

#include <optional>

#include "mapper/ir/program.hpp"

namespace loopcast {

/// The program with this loop of a statement in layers of so many iterations. The loop over layers takes its depth.
/// Absent unless the statement is all that the loop holds, and is a sum that may be reordered, along that loop alone of
/// those from there inward.
std::optional<Program> in_layers(const Program& program, int statement, int loop, long length);

}  // namespace loopcast
