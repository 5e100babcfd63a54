#include "mapper/ir/axes.hpp"

#include <algorithm>
#include <set>

namespace loopcast {
namespace {

constexpr std::size_t loops = 3;

/// The factors of the last three counters, for each subscript. Nothing if one is not affine.
std::optional<Matrix> inner_factors(const Subscripts& subscripts) {
  Matrix factors;
  for (const std::optional<Affine>& subscript : subscripts) {
    if (!subscript) return std::nullopt;
    factors.emplace_back(subscript->linear.end() - loops, subscript->linear.end());
  }
  return factors;
}

}  // namespace

std::optional<Axes> skewed_axes(const Program& program, const SubscriptTable& subscripts, const Accumulation& sum) {
  if (program.statements[sum.statement].loops.size() < loops) return std::nullopt;
  const Vector last = unit_vector(loops, loops - 1);
  const std::optional<Matrix> cell = inner_factors(subscripts[{sum.statement, sum.write}]);
  if (!cell || null_space(*cell, loops) != Matrix{last}) return std::nullopt;
  const auto cell_step = [&](const Vector& axis) {
    Vector step;
    for (const Vector& subscript : *cell) step.push_back(dot(subscript, axis));
    return step;
  };
  std::set<Vector> found;
  for (const AccessId id : accesses_of(program, sum.statement)) {
    const std::optional<Matrix> factors = inner_factors(subscripts[id]);
    if (!factors) return std::nullopt;
    const Matrix still = null_space(*factors, loops);
    if (still.size() != 1 || still[0] == last) continue;
    const bool leads_back = cell_step(still[0]) < Vector(cell->size());
    found.insert(add_multiple(Vector(loops), leads_back ? -1 : 1, still[0]));
  }
  if (found.size() != 2) return std::nullopt;
  Axes axes = {*found.begin(), *found.rbegin()};
  std::ranges::sort(axes, std::greater{}, cell_step);
  const bool is_basis = std::abs((axes[0][0] * axes[1][1]) - (axes[0][1] * axes[1][0])) == 1;
  const auto is_skewed = [](const Vector& axis) { return std::ranges::count(axis, 0) < 2; };
  return is_basis && std::ranges::any_of(axes, is_skewed) ? std::optional(axes) : std::nullopt;
}

}  // namespace loopcast
