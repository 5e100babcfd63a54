#include "jit/codegen/convex_set.hpp"

#include <algorithm>

namespace loopcast::tiling {
namespace {

using llvm::Value;

/// Beyond every counter, and far enough from the end of the 64-bit integers for sums and differences.
constexpr std::int64_t beyond = std::int64_t{1} << 61;

std::vector<int> signs_for(const Statement& statement, const std::vector<int>& unordered) {
  std::vector<int> signs;
  for (const Loop& loop : statement.loops) signs.push_back(loop.direction);
  for (const int counter : unordered) signs[counter] = 1;
  return signs;
}

isl::basic_set with_signs(const isl::set& instances, const std::vector<int>& signs) {
  isl::multi_aff flip = instances.space().identity_multi_aff_on_domain();
  for (int counter = 0; counter < std::ssize(signs); ++counter)
    flip = flip.set_at(counter, flip.at(counter).scale(signs[counter]));
  const std::vector<isl::basic_set> parts = basic_sets_of(isl_call(isl_set_compute_divs, instances.preimage(flip)));
  if (parts.size() > 1) throw isl::exception("the instances of a leaf are not convex");
  return parts.empty() ? isl_call(isl_basic_set_empty, instances.space()) : parts[0];
}

std::vector<isl::aff> inequalities_of(const isl::basic_set& set) {
  std::vector<isl::aff> inequalities;
  for (const Constraint& constraint : constraints_of(set)) {
    inequalities.push_back(constraint.function);
    if (constraint.is_equality) inequalities.push_back(constraint.function.neg());
  }
  return inequalities;
}

}  // namespace

void around_common(Emitter& out, const Range& some, const Range& common, const std::function<void(Value*)>& outside,
                   const Emitter::Body& inside) {
  Value* before = out.least(some.last, out.plus(common.first, -1));
  Value* after = out.greatest(common.first, out.plus(common.last, 1));
  out.loop(out.integer(0), out.integer(1), 1, [&](Value* round) {
    Value* is_first = out.CreateIsNull(round);
    Value* first = out.pick(is_first, some.first, after);
    out.loop(first, out.pick(is_first, before, some.last), 1, outside);
    out.when(is_first, inside);
  });
}

Range overlap(Emitter& out, const Range& first, const Range& second) {
  Value* start = out.greatest(first.first, second.first);
  return {start, out.least(first.last, second.last)};
}

Value* covers(Emitter& out, const Range& range, Value* start, std::int64_t length) {
  Value* holds_first = out.CreateICmpSLE(range.first, start);
  return out.CreateAnd(holds_first, out.CreateICmpSLE(out.plus(start, length - 1), range.last));
}

Range steps_within(Emitter& out, Range range, const isl::basic_set& set, const Emitter::Values& point,
                   const Direction& step) {
  for (const isl::aff& inequality : inequalities_of(set)) {
    Value* slack = out.value_of(inequality, point);
    const std::int64_t slope = slope_of(inequality, step).value();
    if (slope > 0) {
      range.first = out.greatest(range.first, out.times(out.floor_divide(slack, slope), -1));
    } else {
      range.last =
          out.least(range.last, slope < 0 ? out.floor_divide(slack, -slope)
                                          : out.pick(out.CreateIsNeg(slack), out.integer(-beyond), range.last));
    }
  }
  return range;
}

Value* lanes_within(Emitter& out, const Range& range, Value* start, int lanes) {
  // Narrow integers keep the comparison to one vector.
  llvm::Type* type = lanes > 16 ? out.getInt8Ty() : out.getInt32Ty();
  const auto lane_of = [&](Value* bound) {
    Value* clamped = out.least(out.greatest(out.minus(bound, start), out.integer(-1)), out.integer(lanes));
    return out.spread(out.CreateTrunc(clamped, type), lanes);
  };
  Value* numbers = out.ramp(llvm::ConstantInt::get(type, 0), 1, lanes);
  Value* is_low = out.CreateICmpSLE(numbers, lane_of(range.last));
  return range.first == start ? is_low : out.CreateAnd(is_low, out.CreateICmpSGE(numbers, lane_of(range.first)));
}

ConvexSet::ConvexSet(const isl::basic_set& set) : set_(set), inequalities_(inequalities_of(set)) {}

ConvexSet ConvexSet::without(const std::vector<int>& positions) const {
  isl::basic_set shadow = set_;
  for (const int position : positions) {
    shadow = isl_call(isl_basic_set_remove_dims, shadow, isl_dim_set, position, 1);
    shadow = isl_call(isl_basic_set_insert_dims, shadow, isl_dim_set, position, 1);
  }
  return ConvexSet(isl_call(isl_basic_set_remove_redundancies, isl_call(isl_basic_set_remove_unknown_divs, shadow)));
}

ConvexSet ConvexSet::widened(int position) const {
  return ConvexSet(isl_call(isl_basic_set_remove_divs_involving_dims, set_, isl_dim_set, position, 1));
}

ConvexSet ConvexSet::bounding(int position) const {
  ConvexSet bounds = *this;
  std::erase_if(bounds.inequalities_, [&](const isl::aff& each) { return factor_of(each, position) == 0; });
  return bounds;
}

bool ConvexSet::mentions(int position) const {
  return std::ranges::any_of(inequalities_, [&](const isl::aff& each) { return factor_of(each, position) != 0; });
}

Range ConvexSet::range(Emitter& out, int position, const Ranges& box, bool is_generous) const {
  Range range;
  Value* is_possible = nullptr;
  for (const isl::aff& inequality : inequalities_) {
    Emitter::Values corner;
    for (int d = 0; d < std::ssize(box); ++d) {
      corner.push_back(d == position                                   ? out.integer(0)
                       : (factor_of(inequality, d) > 0) == is_generous ? box[d].last
                                                                       : box[d].first);
    }
    Value* rest = out.value_of(inequality, corner);
    const std::int64_t factor = factor_of(inequality, position);
    if (factor > 0) {
      Value* bound = out.minus(out.integer(0), out.floor_divide(rest, factor));
      range.first = range.first ? out.greatest(range.first, bound) : bound;
    } else if (factor < 0) {
      Value* bound = out.floor_divide(rest, -factor);
      range.last = range.last ? out.least(range.last, bound) : bound;
    } else {
      is_possible = out.both(is_possible, out.CreateICmpSGE(rest, out.integer(0)));
    }
  }
  if (!range.first) range.first = out.integer(-beyond);
  if (!range.last) range.last = out.integer(beyond);
  if (is_possible) range.last = out.pick(is_possible, range.last, out.integer(-beyond - 1));
  return range;
}

Nesting::Nesting(Frame& frame, int statement, const isl::set& instances, std::vector<int> inner,
                 const std::vector<int>& unordered)
    : frame_(frame),
      statement_(statement),
      inner_(std::move(inner)),
      signs_(signs_for(frame.kernel.program.statements[statement], unordered)),
      polytope_(with_signs(instances, signs_)) {}

void Nesting::for_each_outer(const std::function<void(const Ranges&)>& body) {
  std::vector<int> outer;
  for (int counter = 0; counter < std::ssize(signs_); ++counter) {
    if (std::ranges::count(inner_, counter) == 0) outer.push_back(counter);
  }
  for_each(outer, Ranges(signs_.size()), body);
}

void Nesting::for_each(std::span<const int> counters, const Ranges& box,
                       const std::function<void(const Ranges&)>& body) {
  if (counters.empty()) {
    body(box);
    return;
  }
  const int counter = counters.front();
  std::vector<int> unknown;
  for (int other = 0; other < std::ssize(box); ++other) {
    if (other != counter && !box[other].first) unknown.push_back(other);
  }
  const Range range = polytope_.without(unknown).widened(counter).some(frame_, counter, box);
  frame_.loop(range.first, range.last, 1,
              [&](Value* value) { for_each(counters.subspan(1), with(box, counter, value), body); });
}

Direction Nesting::counter_step(Direction step) const {
  for (std::size_t d = 0; d < step.size(); ++d) step[d] *= signs_[d];
  return step;
}

Emitter::Values Nesting::counters(const Ranges& box) {
  Emitter::Values values;
  for (std::size_t d = 0; d < box.size(); ++d)
    values.push_back(box[d].first ? frame_.times(box[d].first, signs_[d]) : frame_.integer(0));
  return values;
}

Instances Nesting::lanes_from(const Ranges& box, int position, int lanes) {
  return {frame_, statement_, counters(box), counter_step(along(position, signs_.size())), lanes};
}

}  // namespace loopcast::tiling
