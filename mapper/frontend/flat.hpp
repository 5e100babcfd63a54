#pragma once

#include <vector>

#include "mapper/frontend/analysis.hpp"

namespace loopcast::frontend {

/// Recovers the dimensions of a variable from all its touches: `a[i * ld + j]` becomes `a[i][j]` with rows of `ld`.
/// Different subscripts then name different elements only if 0 <= j < ld, so the opposite becomes a hazard.
/// Only the first subscript is taken apart. Returns the extents of the dimensions that this adds, on the parameter
/// space; none if the variable stays as it is. Throws NotAffine if products remain.
std::vector<isl::pw_aff> recover_dimensions(const std::vector<Touch*>& touches, bool is_flat, AffineReader& reader);

}  // namespace loopcast::frontend
