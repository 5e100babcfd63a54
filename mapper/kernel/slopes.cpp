#include "mapper/kernel/slopes.hpp"

#include <algorithm>
#include <memory>

namespace loopcast::tiling {

std::vector<Constraint> constraints_of(const isl::basic_set& set) {
  const std::unique_ptr<isl_constraint_list, decltype(&isl_constraint_list_free)> list(
      isl_basic_set_get_constraint_list(set.get()), isl_constraint_list_free);
  if (!list) isl::exception::throw_last_error(set.ctx());
  std::vector<Constraint> constraints;
  for (int k = 0; k < isl_constraint_list_size(list.get()); ++k) {
    const std::unique_ptr<isl_constraint, decltype(&isl_constraint_free)> constraint(
        isl_constraint_list_get_at(list.get(), k), isl_constraint_free);
    constraints.push_back({isl::manage(isl_constraint_get_aff(constraint.get())),
                           isl_constraint_is_equality(constraint.get()) == isl_bool_true});
  }
  return constraints;
}

Direction along(int counter, std::size_t count) {
  Direction step(count);
  step[counter] = 1;
  return step;
}

isl::aff coordinate_of(const isl::set& set, int position, int sign) {
  return set.space().identity_multi_aff_on_domain().at(position).scale(sign);
}

std::int64_t factor_of(const isl::aff& function, int position) {
  return to_int64(isl::manage(isl_aff_get_coefficient_val(function.get(), isl_dim_in, position)).trunc());
}

bool divides(const isl::aff& function, int position) {
  const isl::aff rest = isl_call(isl_aff_set_coefficient_si, function, isl_dim_in, position, 0);
  return isl_aff_involves_dims(rest.get(), isl_dim_in, position, 1) != isl_bool_false;
}

bool is_plain_polytope(const isl::set& set, const std::vector<int>& positions) {
  const std::vector<isl::basic_set> parts = basic_sets_of(isl_call(isl_set_compute_divs, set));
  if (parts.size() != 1) return false;
  return std::ranges::all_of(constraints_of(parts[0]), [&](const Constraint& constraint) {
    return std::ranges::all_of(positions, [&](int position) {
      return std::abs(factor_of(constraint.function, position)) <= 1 && !divides(constraint.function, position);
    });
  });
}

isl::aff difference_on(const isl::space& pairs, const isl::aff& first, const isl::aff& second) {
  const isl::space relation = pairs.unwrap();
  return second.pullback(isl::multi_aff::range_map(relation)).sub(first.pullback(isl::multi_aff::domain_map(relation)));
}

std::optional<std::int64_t> slope_of(const isl::aff& function, const Direction& step) {
  isl::val slope = isl::val::zero(function.ctx());
  for (int k = 0; k < std::ssize(step); ++k) {
    if (step[k] == 0) continue;
    slope = slope.add(isl::manage(isl_aff_get_coefficient_val(function.get(), isl_dim_in, k)).mul(step[k]));
  }
  for (int k = 0; k < isl_aff_dim(function.get(), isl_dim_div); ++k) {
    const isl::val factor = isl::manage(isl_aff_get_coefficient_val(function.get(), isl_dim_div, k));
    if (factor.is_zero()) continue;
    // Rounding down commutes with adding a whole number.
    const std::optional<std::int64_t> inner = slope_of(isl::manage(isl_aff_get_div(function.get(), k)), step);
    if (!inner) return std::nullopt;
    slope = slope.add(factor.mul(*inner));
  }
  return slope.is_int() ? std::optional(to_int64(slope)) : std::nullopt;
}

std::optional<std::int64_t> slope_of(const isl::pw_aff& function, const Direction& step) {
  std::optional<std::int64_t> slope;
  bool is_regular = true;
  const bool has_pieces = isl_pw_aff_n_piece(function.get()) > 1;
  function.foreach_piece([&](const isl::set& where, const isl::multi_aff& piece) {
    const std::optional<std::int64_t> own = slope_of(piece.at(0), step);
    is_regular = is_regular && own && (!slope || slope == own);
    slope = own;
    if (!has_pieces) return;
    // No step may lead from one piece to another.
    for (const isl::basic_set& part : basic_sets_of(isl_call(isl_set_compute_divs, where))) {
      for (const Constraint& constraint : constraints_of(part)) {
        is_regular = is_regular && slope_of(constraint.function, step) == 0;
      }
    }
  });
  return is_regular ? std::optional(slope.value_or(0)) : std::nullopt;
}

}  // namespace loopcast::tiling
