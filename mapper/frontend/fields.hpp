#pragma once

#include <optional>
#include <vector>

#include "mapper/frontend/analysis.hpp"

namespace loopcast::frontend {

/// Finds fields that lie one after another in an array, and makes the field a dimension: `u[i]` and `u[2 * n + i]`
/// become `u[0][i]` and `u[2][i]`. Blocks of the flat array would part the fields of a cell. Each touch must be sure to
/// stay within its field. Returns the length of a field, on the parameter space.
std::optional<isl::pw_aff> split_fields(const std::vector<Touch*>& touches, AffineReader& reader);

}  // namespace loopcast::frontend
