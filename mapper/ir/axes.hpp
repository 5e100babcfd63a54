#pragma once

#include <array>
#include <optional>

#include "mapper/ir/affine.hpp"

namespace loopcast {

/// Two steps in the last three counters of a statement. With a step of its last loop, they are a basis of its
/// instances.
using Axes = std::array<Vector, 2>;

/// For an accumulation along its last loop, the two directions along which its operands each stay on one element,
/// unless those are plain loops. In `c[i][i + d] += c[i][k] * c[k + 1][i + d]` over (d, i, k), they are (-1, 1, 0),
/// which leads down a column of cells, and (1, 0, 0), which leads along a row.
std::optional<Axes> skewed_axes(const Program& program, const SubscriptTable& subscripts, const Accumulation& sum);

}  // namespace loopcast
