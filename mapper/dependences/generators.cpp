#include "mapper/dependences/generators.hpp"

#include <algorithm>

#include "mapper/dependences/cone.hpp"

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
    // The vertices and rays of a polyhedron are the rays of the cone over it, whose first coordinate is the scale.
    Matrix rows = inequalities_of(isl_call(isl_basic_set_remove_redundancies, part));
    const std::size_t length = 1 + sizes + part.tuple_dim();
    rows.insert(rows.begin(), unit_vector(length, 0));
    const std::optional<Matrix> generators = generators_of_cone(rows, length);
    if (!generators) throw isl::exception("a dependence has too many vertices");
    for (const Vector& row : *generators) {
      const auto at_sizes = row.begin() + 1;
      const auto at_source = at_sizes + sizes;
      const auto at_sink = at_source + source_depth;
      polyhedron.generators.push_back({row[0], {at_sizes, at_source}, {at_source, at_sink}, {at_sink, row.end()}});
    }
    polyhedra.push_back(std::move(polyhedron));
  }
  return polyhedra;
}

std::vector<DependencePolyhedron> polyhedra_by_level(isl::map pairs, std::size_t size_count) {
  std::vector<DependencePolyhedron> polyhedra;
  const auto add = [&](const isl::map& part) {
    if (!part.is_empty()) std::ranges::move(polyhedra_of(part, size_count), std::back_inserter(polyhedra));
  };
  const auto depth = static_cast<int>(std::min(pairs.domain_tuple_dim(), pairs.range_tuple_dim()));
  for (int d = 0; d < depth && pairs.wrap().involves_locals(); ++d) {
    for (const auto order : {isl_map_order_lt, isl_map_order_gt})
      add(isl_call(order, pairs, isl_dim_in, d, isl_dim_out, d));
    pairs = isl_call(isl_map_equate, pairs, isl_dim_in, d, isl_dim_out, d);
  }
  add(pairs);
  return polyhedra;
}

}  // namespace loopcast
