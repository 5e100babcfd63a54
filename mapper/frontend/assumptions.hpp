#pragma once

// Degenerate sizes give a program cases that real calls never meet: a torus of one cell is its own neighbour, and
// scratch of no elements is never written. Planning would pay for those at every size. So the analysis assumes them
// away, and a call that does meet one gets an analysis of its own.

#include "mapper/frontend/analysis.hpp"

namespace loopcast::frontend {

/// The parameter set of the sizes that are assumed. Adds a hazard for the others.
isl::set ordinary_sizes(const Outline& outline, const std::vector<Touch>& touches, AffineReader& reader);

}  // namespace loopcast::frontend
