#pragma once

// Footprints: what a tile reads and writes, as boxes whose bounds are formulas. All communication follows from them.
//
// A tile is the instances of one step whose virtual processors lie in a block, lo <= t(J) < hi. Its accesses to one
// array form groups. Those that can meet at an element, one of them writing, must share a group, and so do the points
// of a stencil. A group's footprint is the box around all that it touches. The bounds are quasi-affine in the sizes,
// the step's coordinates, lo and hi, so one formula serves every rank at every step.
//
// Invariant: between steps, each element has its current value at its home. So a rank fetches the part of each
// footprint that has other homes, and afterwards returns the part that it wrote.
//
// For `for (i = 1; i < n; i++) v[i] = u[i - 1] + u[i]` with t(i) = i, the footprint of u is
// [max(lo, 1) - 1, min(hi, n)). A rank that is the home of u[lo .. hi) lacks u[lo - 1] alone: one halo element.

#include "mapper/schedule/plan.hpp"

namespace loopcast {

/// Derives the parameters, tiles, footprints, formulas and lowered plan of a plan from its stages.
/// Without `conflicts`, every access is taken to conflict with every other of its variable.
void derive_footprints(Plan& plan, const std::vector<Conflict>* conflicts);

/// A statement's instances in one step on one block of virtual processors, with or without those that deep ghosts
/// repeat.
isl::set block_of(const Plan& plan, const Stage& stage, int statement, bool with_ghosts);

}  // namespace loopcast
