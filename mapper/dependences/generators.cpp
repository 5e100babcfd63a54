#include "mapper/dependences/generators.hpp"

namespace loopcast {

std::int64_t Generator::distance(const Affine& at_source, const Affine& at_sink) const {
  const auto value = [&](const Affine& function, const Vector& point) {
    return dot(function.linear, point) + dot(function.sizes, sizes) + (function.constant * scale);
  };
  return value(at_sink, sink) - value(at_source, source);
}

std::vector<DependencePolyhedron> polyhedra_of(const isl::map& pairs, std::size_t size_count) {
  const int source = statement_index(pairs.domain_tuple_id().name());
  const int sink = statement_index(pairs.range_tuple_id().name());
  const auto sizes = static_cast<int>(size_count);
  const auto source_depth = static_cast<int>(pairs.domain_tuple_dim());
  isl::set points = isl_call(isl_set_remove_divs, pairs.wrap().flatten());
  points =
      isl_call(isl_set_remove_dims, points, isl_dim_param, sizes, isl_set_dim(points.get(), isl_dim_param) - sizes);

  std::vector<DependencePolyhedron> polyhedra;
  for (const isl::basic_set& part : basic_sets_of(points.coalesce())) {
    if (part.is_empty()) continue;
    DependencePolyhedron polyhedron{source, sink};
    // The constraints on the coefficients of the functions that are non-negative on a set are its generators.
    const isl::basic_set valid =
        isl_call(isl_basic_set_coefficients, isl_call(isl_basic_set_remove_redundancies, part));
    for (const Vector& row : inequalities_of(valid)) {
      const auto at_sizes = row.begin() + 2;
      const auto at_source = at_sizes + sizes;
      const auto at_sink = at_source + source_depth;
      polyhedron.generators.push_back({row[1], {at_sizes, at_source}, {at_source, at_sink}, {at_sink, row.end()}});
    }
    polyhedra.push_back(std::move(polyhedron));
  }
  return polyhedra;
}

}  // namespace loopcast
