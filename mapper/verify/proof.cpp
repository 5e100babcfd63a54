#include "mapper/verify/proof.hpp"

#include <algorithm>

namespace loopcast::verify {

isl::set allowed_by(const BoxFormula::Part& part, const isl::space& space, const std::vector<isl::aff>& point) {
  const auto numerator = [&](const Linear& form) {
    Affine function{{}, Vector(isl_space_dim(space.get(), isl_dim_param)), form.constant};
    for (const auto& [position, coefficient] : form.terms) function.sizes[position] = coefficient;
    return to_isl(function, space);
  };
  isl::set allowed = isl::set::universe(space);
  for (const Linear& test : part.conditions)
    allowed = allowed.intersect(numerator(test).ge_set(space.zero_aff_on_domain()));
  for (std::size_t d = 0; d < part.sides.size(); ++d) {
    for (const Linear& bound : part.sides[d].lower)
      allowed = allowed.intersect(point[d].scale(bound.divisor).ge_set(numerator(bound)));
    for (const Linear& bound : part.sides[d].upper)
      allowed = allowed.intersect(point[d].scale(bound.divisor).le_set(numerator(bound)));
  }
  return allowed;
}

isl::set aligned(const Plan& plan, const isl::set& set) {
  isl::space parameters = plan.program().context.space();
  for (const std::string& name : plan.parameters) parameters = parameters.add_param(name);
  return isl_call(isl_set_align_params, set, parameters);
}

bool covers(const BoxFormula& formula, const isl::set& set, const std::vector<isl::aff>& point) {
  // Only as far as they are needed.
  std::vector<isl::set> parts;
  return std::ranges::all_of(basic_sets_of(set), [&](const isl::basic_set& piece) {
    for (std::size_t at = 0; at < formula.parts.size(); ++at) {
      if (at == parts.size()) parts.push_back(allowed_by(formula.parts[at], set.space(), point));
      if (piece.is_subset(parts[at])) return true;
    }
    isl::set rest = piece;
    for (const isl::set& part : parts) rest = rest.subtract(part);
    return rest.is_empty();
  });
}

}  // namespace loopcast::verify
