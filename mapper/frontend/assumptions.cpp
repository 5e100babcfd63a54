#include "mapper/frontend/assumptions.hpp"

#include <algorithm>

namespace loopcast::frontend {
namespace {

/// The two ends of a stencil of radius 2 do not meet on a ring of this length.
constexpr int least_period = 6;

bool has_a_counter(const Touch& touch) {
  return std::ranges::any_of(touch.subscripts, [](const Index& subscript) { return has_counters(subscript.affine); });
}

/// Whether it is written anew in each iteration of some loop, and a fixed element is read in such loops too.
bool fills_scratch(const Outline& outline, const Touch& write, const std::vector<Touch>& touches) {
  return write.is_write && has_a_counter(write) && !write.relation->is_injective() &&
         std::ranges::any_of(touches, [&](const Touch& read) {
           return !read.is_write && !read.loops.empty() && !has_a_counter(read) &&
                  outline.references[read.reference].variable == outline.references[write.reference].variable;
         });
}

}  // namespace

isl::set ordinary_sizes(const Outline& outline, const std::vector<Touch>& touches, AffineReader& reader) {
  isl::set ordinary = isl::set::universe(reader.sizes());
  const auto assume = [&](const isl::set& sizes) {
    Positions cure;
    for (int size = 0; size < std::ssize(reader.size_positions()); ++size) {
      if (isl_set_involves_dims(sizes.get(), isl_dim_param, size, 1) == isl_bool_true)
        cure.insert(reader.size_positions()[size]);
    }
    if (sizes.n_basic_set() != 1 || sizes.involves_locals() || ordinary.is_subset(sizes) || ordinary.is_disjoint(sizes))
      return;
    reader.hazards.push_back({ordinary.subtract(sizes), cure});
    ordinary = ordinary.intersect(sizes);
  };
  for (const Touch& touch : touches) {
    if (fills_scratch(outline, touch, touches)) assume(touch.points.params().coalesce());
    for (const Index& subscript : touch.subscripts) {
      if (isl_pw_aff_n_piece(subscript.affine.get()) < 2) continue;
      // A size that one piece adds and another does not is a period.
      for (int size = 0; size < std::ssize(reader.size_positions()); ++size) {
        std::set<long> factors;
        subscript.affine.foreach_piece([&](const isl::set&, const isl::multi_aff& piece) {
          factors.insert(isl::manage(isl_aff_get_coefficient_val(piece.at(0).get(), isl_dim_param, size)).num_si());
        });
        if (factors.size() > 1)
          assume(
              isl_call(isl_set_lower_bound_si, isl::set::universe(reader.sizes()), isl_dim_param, size, least_period));
      }
    }
  }
  return ordinary;
}

}  // namespace loopcast::frontend
