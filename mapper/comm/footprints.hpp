#pragma once

// Footprints: what a tile reads and writes, as boxes whose bounds are formulas. All communication follows from them.
//
// The mapping puts the instance with counters J on the virtual processor t(J). A tile is the instances of one step with
// lo <= t(J) < hi. Its accesses to one array form groups. Those that can meet at an element, one of them writing, must
// share a group, and so do the points of a stencil. A group's footprint is the box around all that it touches. The
// bounds are quasi-affine in the sizes, the step's coordinates, lo and hi, so one formula serves all ranks and steps.
//
// Invariant: between steps, each element has its current value at its home. So a rank fetches the part of each
// footprint that has other homes, and afterwards returns the part that it wrote.
//
// For `for (i = 1; i < n; i++) v[i] = u[i - 1] + u[i]` with t(i) = i, the footprint of u is
// [max(lo, 1) - 1, min(hi, n)). A rank that is the home of u[lo .. hi) lacks u[lo - 1] alone: one halo element.

#include "mapper/comm/plan.hpp"

namespace loopcast {

/// The footprints of a stage's tile. Their formulas join `formulas`. If the program's conflicts are not known, all
/// accesses to a variable share a footprint.
std::vector<Footprint> find_footprints(const Plan& plan, const Stage& stage, const TileInstances& tile,
                                       std::vector<BoxFormula>& formulas);

/// By statement, the convex parts of its instances.
using Polytopes = std::map<int, std::vector<Polytope>>;
Polytopes to_polytopes(const std::map<int, isl::set>& instances, const std::vector<std::string>& parameters);

/// Adds constants to the lower and to the upper bounds.
Bounds widened(Bounds bounds, std::int64_t below, std::int64_t above);

/// Appends a formula, without its repeated parts, and returns its number.
int add_formula(std::vector<BoxFormula>& formulas, BoxFormula formula);

}  // namespace loopcast
