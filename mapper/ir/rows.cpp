#include "mapper/ir/rows.hpp"

namespace loopcast {

isl::pw_aff row_of(const isl::pw_aff& subscript, long length) {
  isl::pw_aff row = subscript.intersect_domain(isl::set::empty(subscript.domain().space()));
  subscript.foreach_piece([&](const isl::set& piece, const isl::multi_aff& function) {
    isl::aff part = function.at(0);
    for (const isl_dim_type kind : {isl_dim_param, isl_dim_in, isl_dim_div}) {
      for (int at = 0; at < isl_aff_dim(part.get(), kind); ++at) {
        const isl::val rows = isl::manage(isl_aff_get_coefficient_val(part.get(), kind, at)).div(length);
        part = isl_call(isl_aff_set_coefficient_val, part, kind, at, rows.is_int() ? rows : isl::val::zero(rows.ctx()));
      }
    }
    part = isl_call(isl_aff_set_constant_val, part, part.constant_val().add(length / 2).div(length).floor());
    row = row.union_add(isl::pw_aff(part).intersect_domain(piece));
  });
  return row;
}

}  // namespace loopcast
