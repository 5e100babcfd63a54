#include "mapper/frontend/loop_domain.hpp"

#include <algorithm>

#include "support/refusal.hpp"

namespace loopcast::frontend {
namespace {

isl::val step_of(const LoopHeader& header, const isl::set& outer, AffineReader& reader) {
  const isl::pw_aff step = reader.value(header.step, outer);
  if (step.isa_aff() && step.as_aff().is_cst()) return step.as_aff().constant_val();
  throw NotAffine{"its step is not constant", has_counters(step) ? Positions{} : reader.sizes_in(step)};
}

/// { point -> the points of the same run of the innermost loop, from it onward }
isl::map onward(const isl::space& space, int direction) {
  const int last = isl_space_dim(space.get(), isl_dim_set) - 1;
  isl::map pairs = isl::map::universe(space.map_from_set());
  for (int depth = 0; depth < last; ++depth)
    pairs = isl_call(isl_map_equate, pairs, isl_dim_in, depth, isl_dim_out, depth);
  return isl_call(direction > 0 ? isl_map_order_le : isl_map_order_ge, pairs, isl_dim_in, last, isl_dim_out, last);
}

}  // namespace

LoopDomain loop_domain(const LoopHeader& header, int id, const isl::set& outer, AffineReader& reader) {
  const int depth = static_cast<int>(outer.tuple_dim());
  const isl::val step = step_of(header, outer, reader);
  const int direction = step.is_neg() ? -1 : 1;
  const isl::pw_aff start = isl_call(isl_pw_aff_add_dims, reader.congruent(header.start, outer), isl_dim_in, 1);
  const isl::set around = isl_call(isl_set_add_dims, outer, isl_dim_set, 1);
  const isl::multi_aff identity = around.space().identity_multi_aff_on_domain();
  const isl::pw_aff counter = identity.at(depth);

  // The values that the counter would take if the loop never stopped.
  const isl::pw_aff distance = counter.sub(start).scale(direction);
  const isl::pw_aff zero = constant_on(around, 0);
  isl::set values = around.intersect(step.is_zero() ? distance.eq_set(zero) : distance.ge_set(zero));
  if (step.abs().gt(1)) {
    // A start such as `1 + y % 2` often says no more than the stride does.
    const isl::set stride = distance.mod(step.abs()).eq_set(zero);
    const isl::set plainer = around.intersect(isl_call(isl_set_remove_divs, values)).intersect(stride);
    values = values.intersect(stride);
    if (plainer.is_subset(values)) values = plainer;
  }

  const bool is_signed_int = header.type == Type::i32 || header.type == Type::i64;
  const std::size_t first_hazard = reader.hazards.size();
  reader.define(id, {counter, {}, is_signed_int});
  const isl::set passing = reader.holds(header.condition, values.coalesce());
  reader.define(id, {counter, {}, true});
  const isl::set stop = values.subtract(passing);
  const isl::set stopped = stop.apply(onward(around.space(), direction));
  isl::set points = passing.is_disjoint(stopped) ? passing : passing.subtract(stopped).coalesce();

  // The condition is evaluated at the start and after each iteration, and nowhere else.
  const isl::multi_aff previous = identity.set_at(depth, identity.at(depth).add_constant(step.neg()));
  const isl::set tested = points.preimage(previous).unite(around.intersect(counter.eq_set(start)));
  for (std::size_t at = first_hazard; at < reader.hazards.size(); ++at) {
    reader.hazards[at].points = reader.hazards[at].points.intersect(tested);
  }

  // An unsigned or narrow counter may yet end its loop by wrapping around, which only an exact reading shows.
  const Positions cure = is_signed_int ? Positions{} : reader.all_sizes();
  const isl::set endless = outer.subtract(isl_call(isl_set_project_out, stop, isl_dim_set, depth, 1));
  if (!endless.is_empty()) {
    const std::string refusal = refusal_text(reader.place, "the loop over " + header.counter + " cannot end",
                                             "step the counter toward its bound, and compare with < or >, not with !=");
    const bool had_points = !points.is_empty();
    points = points.subtract(isl_call(isl_set_add_dims, endless, isl_dim_set, 1)).coalesce();
    if (had_points && points.is_empty() && !cure.empty()) throw NotAffine{"its counter wraps around", cure};
    if (had_points && points.is_empty() && depth == 0) throw Refusal(refusal);
    reader.hazards.push_back({endless, cure, refusal});
  }
  isl::set beyond = AffineReader::outside(counter, header.type, is_signed_int ? tested : points);
  // No loop gets this far in a lifetime; its bound is a negative number made unsigned.
  if (header.type == Type::u64) beyond = beyond.unite(AffineReader::outside(counter.scale(2), Type::i64, points));
  reader.hazards.push_back(
      {beyond, cure,
       refusal_text(
           reader.place,
           "the loop over " + header.counter +
               (is_signed_int ? " overflows its counter" : " cannot end, as its counter or its bound wraps around") +
               " at these sizes",
           is_signed_int ? "give the counter a wider type, such as long"
                         : "use a wide signed type, or write i + 1 < n in place of i < n - 1")});
  // This is the root of any other fault of the loop, unless it rests on assumptions that must be tested first.
  const auto first = reader.hazards.begin() + static_cast<std::ptrdiff_t>(first_hazard);
  if (reader.is_exact()) std::rotate(first, reader.hazards.end() - 1, reader.hazards.end());
  return {points, direction, stop};
}

isl::pw_aff last_counter(const LoopDomain& loop) {
  const unsigned depth = loop.stop.tuple_dim() - 1;
  const isl::map stops =
      isl_call(isl_map_move_dims, isl_call(isl_map_from_range, loop.stop), isl_dim_in, 0, isl_dim_out, 0, depth);
  return (loop.direction > 0 ? stops.lexmin_pw_multi_aff() : stops.lexmax_pw_multi_aff()).at(0);
}

}  // namespace loopcast::frontend
