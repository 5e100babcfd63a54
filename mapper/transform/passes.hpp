#pragma once

// The passes of `prepare`, in the order in which they run. Each keeps the values that the array parameters end with.

#include <map>
#include <vector>

#include "mapper/ir/program.hpp"

namespace loopcast::passes {

/// For a scalar variable, the number of outer loops in which it is private: all its accesses are inside them, and
/// no value passes from one of their iterations to another. A scalar that is not listed is private in none.
using PrivateDepths = std::map<int, int>;

/// Turns a small local array into scalars, where unrolling a few short innermost loops makes its subscripts constant.
void unroll_small_arrays(Program& program);

/// Unrolls short loops that only gather a few terms in a scalar, so that a stencil written with them is one statement.
void unroll_short_sums(Program& program);

/// Unrolls short innermost loops over the components of a cell, so that the lanes of a vector can be cells.
void unroll_components(Program& program);

/// Frees the iterations of a loop from scratch that they write and read under one condition on data. Every statement
/// must still be a single assignment.
void privatise_under_masks(Program& program);

/// Gives each web of a scalar a variable of its own, and removes assignments that nothing reads. A web is a set of
/// accesses that values connect. Every statement must still be a single assignment.
PrivateDepths split_webs(Program& program);

/// Lets a scalar that only hands a value to the next iteration do without its one cell. Every statement must still be a
/// single assignment.
void forward_trailing_scalars(Program& program, const PrivateDepths& depths);

/// Where each iteration of a loop writes its part of a variable before reading it, gives each iteration its own copy.
/// If the last values are needed after the loop, a new statement there copies them out. This handles arrays, and
/// scalars that are also used outside the loop. Every statement must still be a single assignment.
void privatise_scratch(Program& program, const PrivateDepths& depths);

/// Merges each run of statements that passes values in a scalar into one statement with a local, and each run that
/// writes the components of one cell.
void merge_locals(Program& program, const PrivateDepths& depths);

/// Replaces a scalar that only holds an element or a cheap function of some, as in `a = alpha * A[i][k]`, by that.
void forward_copies(Program& program, const PrivateDepths& depths);

/// Computes a local array's elements where they are read, if that is at constant offsets, is cheap, and ties no more
/// iterations together.
void inline_temporaries(Program& program, const PrivateDepths& depths);

/// Keeps a private scalar in the cell that its result goes to: `s = A[i]; ... s -= x; ... A[i] = s / d`.
void accumulate_in_place(Program& program, const PrivateDepths& depths);

/// Gives the remaining private scalars one element for each iteration.
void expand_scalars(Program& program, const PrivateDepths& depths);

/// Gives each part of a loop its own maximum or minimum, where comparisons find one, and joins those in order.
void split_extrema(Program& program);

/// Splits statements where a subscript changes its formula, or an affine condition starts to guard a read.
void split_pieces(Program& program);

/// Fills `Program::accumulations`.
void mark_accumulations(Program& program);

}  // namespace loopcast::passes
