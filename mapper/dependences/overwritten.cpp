#include "mapper/dependences/overwritten.hpp"

#include "mapper/ir/affine.hpp"

namespace loopcast {

std::optional<isl::set> find_overwritten(const Program& program, const std::vector<Conflict>& conflicts, int variable) {
  std::optional<isl::set> written;
  for (int s = 0; s < std::ssize(program.statements); ++s) {
    for (const AccessId id : accesses_of(program, s)) {
      const Access& access = access_of(program, id);
      if (access.variable != variable) continue;
      if (access.is_write && !access.is_conditional)
        written = written ? written->unite(access.relation.range()) : access.relation.range();
      if (!access.is_write &&
          sees_old_values(program, conflicts, id, access.relation.domain().intersect_params(program.context)))
        return std::nullopt;
    }
  }
  return written;
}

bool contains_box(const isl::set& elements, const Box& box) {
  isl::set all = isl::set::universe(elements.space());
  for (int d = 0; d < std::ssize(box); ++d) {
    all = isl_call(isl_set_lower_bound_val, all, isl_dim_set, d, isl::val(all.ctx(), box[d].lo));
    all = isl_call(isl_set_upper_bound_val, all, isl_dim_set, d, isl::val(all.ctx(), box[d].hi - 1));
  }
  return all.is_subset(elements);
}

}  // namespace loopcast
