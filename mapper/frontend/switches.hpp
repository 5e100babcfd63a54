#pragma once

// A switch is a test that the arguments of a call decide alone, such as `mode == 2` or `n < m`. The nest is analysed
// for each outcome that occurs, so isl never sees the cases, and a scalar that is set under a switch is set for sure
// or not at all. An argument that only switches test, as in `step % 10 == 0`, is then no size of the plan.

#include <functional>

#include "mapper/frontend/affine.hpp"

namespace loopcast::frontend {

/// Fills `Outline::switches`.
void find_switches(Outline& outline);

/// Puts the known outcomes in place of their tests.
void settle_switches(Outline& outline, const KnownArguments& known);

/// Puts a value that names no argument in place of each test.
void hide_switches(Outline& outline);

/// Visits each expression that an analysis may read as affine: subscripts, loop headers and tests.
/// `reference` is the one whose first subscript it is, or null.
using AffineVisitor = std::function<void(Expr& expr, bool is_test, const Reference* reference)>;
void for_each_affine(Outline& outline, const AffineVisitor& visit);

}  // namespace loopcast::frontend
