#include "mapper/frontend/call.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <ranges>

#include "mapper/ir/fold.hpp"
#include "support/refusal.hpp"

namespace loopcast::frontend {
namespace {

/// Sizes stay below this, so that later stages can add a few without overflow.
constexpr std::int64_t size_limit = std::int64_t{1} << 62;

/// Whether counts of its bytes could overflow. The runtime holds arguments to the same limit.
bool is_too_large(const Shape& shape) {
  std::int64_t room = std::int64_t{1} << 56;
  for (const std::int64_t extent : shape) room /= std::max<std::int64_t>(extent, 1);
  return room == 0;
}

std::vector<isl::val> coordinates_of(const isl::set& set) {
  const isl::multi_val point = set.sample_point().multi_val();
  std::vector<isl::val> values;
  for (int at = 0; at < static_cast<int>(point.size()); ++at) values.push_back(point.at(at));
  return values;
}

}  // namespace

Shape extents_at(const Outline& outline, int variable, const KnownArguments& arguments) {
  const Declared& declared = outline.variables[variable];
  Shape shape;
  for (const std::optional<Expr>& extent : declared.extents) {
    if (!extent || !is_fixed(*extent) || contains(*extent, Expr::Op::index)) {
      if (!shape.empty() && declared.variable.parameter >= 0) {
        refuse(declared.place, "an extent of " + declared.variable.name + " depends on data",
               "pass it as an integer parameter");
      }
      shape.push_back(-1);
      continue;
    }
    const Expr value = with_arguments(outline, *extent, arguments);
    if (value.op == Expr::Op::constant && value.value.integer >= 0) {
      shape.push_back(value.value.integer);
    } else if (declared.variable.parameter < 0) {
      shape.push_back(value.op == Expr::Op::constant ? 0 : -1);  // its declaration may never be reached
    } else if (value.op == Expr::Op::constant) {
      reject(declared.place,
             fmt::format("an extent of {} is {} at these sizes", declared.variable.name, value.value.integer),
             "pass sizes that make no extent negative");
    } else {
      reject(declared.place, "an extent of " + declared.variable.name + " overflows or is undefined at these sizes",
             "compute it in a wider type, such as long");
    }
  }
  return shape;
}

Call::Call(const Outline& outline, const AffineAnalysis& analysis, const Screen& screen,
           const KnownArguments& arguments)
    : outline_(outline),
      analysis_(analysis),
      screen_(screen),
      arguments_(arguments),
      point_(isl::set::universe(*analysis.sizes)) {
  for (const int position : analysis.program->size_positions) {
    const std::int64_t value = arguments.at(position);
    const Parameter parameter = outline.parameter_at(position);
    const bool is_unsigned = parameter.type == Type::u64;
    if (value < size_limit && value > (is_unsigned ? -1 : -size_limit)) continue;
    const DerivedSize* derived = outline.derived_at(position);
    reject(derived != nullptr ? derived->place : outline.variables[position].place,
           fmt::format("{} is {}, which is too large for a size", parameter.name,
                       is_unsigned ? std::to_string(static_cast<std::uint64_t>(value)) : std::to_string(value)),
           "pass a value of less than 2^62 in magnitude");
  }
  for (int size = 0; size < std::ssize(analysis.size_positions); ++size) {
    const int position = analysis.size_positions[size];
    const bool is_used = std::ranges::count(analysis.program->size_positions, position) > 0;
    values_.push_back(is_used ? arguments.at(position) : 0);
    point_ = isl_call(isl_set_fix_val, point_, isl_dim_param, size, isl::val(point_.ctx(), values_.back()));
  }
}

Positions Call::missing_arguments() const {
  for (std::size_t at = 0; at < analysis_.hazards.size(); ++at) {
    const Hazard& hazard = analysis_.hazards[at];
    if (screen_.avoids(at, values_) || hazard.points.intersect_params(point_).is_empty()) continue;
    if (hazard.cure.empty()) throw Refusal(hazard.refusal);
    return hazard.cure;
  }
  return {};
}

Shape Call::row_lengths(int variable) const {
  Shape lengths;
  if (!analysis_.rows.contains(variable)) return lengths;
  for (const isl::pw_aff& length : analysis_.rows.at(variable))
    lengths.push_back(to_int64(length.eval(point_.sample_point())));
  return lengths;
}

/// { subscripts as analysed -> subscripts as declared }, which differ for a flat array.
isl::multi_aff Call::as_declared(int variable, const isl::space& elements) const {
  const isl::multi_aff identity = elements.identity_multi_aff_on_domain();
  const Shape lengths = row_lengths(variable);
  if (lengths.empty()) return identity;
  isl::aff flat = identity.at(0);
  for (int at = 0; at < std::ssize(lengths); ++at) flat = flat.scale(lengths[at]).add(identity.at(at + 1));
  isl::multi_aff declared = flat;
  for (int at = static_cast<int>(lengths.size()) + 1; at < static_cast<int>(identity.size()); ++at)
    declared = declared.flat_range_product(identity.at(at));
  return declared;
}

std::int64_t Call::least_extent(int variable) const {
  std::int64_t extent = 0;
  for (const Touch& touch : analysis_.touches) {
    if (outline_.references[touch.reference].variable != variable) continue;
    const isl::set elements = touch.relation->intersect_params(point_).range();
    const isl::val last = elements.max_val(as_declared(variable, elements.space()).at(0));
    if (last.is_int()) extent = std::max(extent, last.lt(size_limit) ? last.num_si() + 1 : size_limit);
  }
  return extent;
}

void Call::check_shape(int variable, const Shape& shape) const {
  const Declared& declared = outline_.variables[variable];
  const Shape extents = extents_at(outline_, variable, arguments_);
  const auto agrees = [](std::int64_t extent, std::int64_t given) {
    return given >= 0 && (extent < 0 || extent == given);
  };
  if (!std::ranges::equal(extents, shape, agrees)) {
    std::string wanted;
    for (const std::int64_t extent : extents) wanted += extent < 0 ? "[]" : fmt::format("[{}]", extent);
    reject(declared.place,
           fmt::format("{0} is declared as {0}{1} at these sizes, but its argument has the shape [{2}]",
                       declared.variable.name, wanted, fmt::join(shape, "][")),
           "pass an array of the declared shape, or the sizes that match it");
  }
  constexpr std::int64_t narrow_limit = std::int64_t{1} << 32;
  if (analysis_.has_narrow_products && analysis_.rows.contains(variable) && shape[0] > narrow_limit) {
    reject(declared.place, declared.variable.name + " is too long for a subscript of type unsigned int",
           "compute its subscripts in size_t");
  }
}

isl::map Call::outside_of(const Touch& touch, const Shape& shape) const {
  const Reference& reference = outline_.references[touch.reference];
  const isl::map relation = touch.relation->intersect_params(point_);
  const isl::multi_aff declared = as_declared(reference.variable, relation.space().range());
  isl::set inside = isl::set::universe(declared.space().range());
  for (int at = 0; at < std::ssize(shape); ++at) {
    inside = isl_call(isl_set_lower_bound_si, inside, isl_dim_set, at, 0);
    if (shape[at] >= 0)
      inside = isl_call(isl_set_upper_bound_val, inside, isl_dim_set, at, isl::val(point_.ctx(), shape[at] - 1));
  }
  return isl_call(isl_map_subtract_range, relation, inside.preimage(declared)).apply_range(declared.as_map());
}

Positions Call::short_extents(const Sizes& sizes) const {
  constexpr std::int64_t longest = 12;
  constexpr std::int64_t least_elements = 1 << 17;
  Positions found;
  const auto add = [&](int position) {
    if (std::ranges::count(analysis_.program->size_positions, position) > 0 &&
        std::abs(arguments_.at(position)) <= longest)
      found.insert(position);
  };
  for (int array = 0; array < std::ssize(sizes.boxes); ++array) {
    const Box& box = sizes.boxes[array];
    const std::vector<std::optional<Expr>>& extents = outline_.variables[array].extents;
    if (box.size() < 2 || box.back().size() > longest || volume(box) < least_elements) continue;
    if (extents.size() > 1) {
      for_each_node(extents.back().value(), [&](const Expr& node) {
        if (node.op == Expr::Op::argument) add(node.id);
      });
      continue;
    }
    for (int size = 0; size < std::ssize(analysis_.size_positions); ++size) {
      if (isl_pw_aff_involves_dims(analysis_.rows.at(array).back().get(), isl_dim_param, size, 1) == isl_bool_true)
        add(analysis_.size_positions[size]);
    }
  }
  return found;
}

Positions Call::arrays_overrun_under_conditions(const std::vector<Shape>& shapes) const {
  Positions overrun;
  for (std::size_t at = 0; at < analysis_.touches.size(); ++at) {
    const Touch& touch = analysis_.touches[at];
    const int position = outline_.variables[outline_.references[touch.reference].variable].variable.parameter;
    if (position >= 0 && touch.is_conditional && !touch.is_write && !overrun.contains(position) &&
        !screen_.stays_within(at, values_, shapes[position]) && !outside_of(touch, shapes[position]).is_empty())
      overrun.insert(position);
  }
  return overrun;
}

void Call::check_range(const Touch& touch, const Shape& shape) const {
  const Reference& reference = outline_.references[touch.reference];
  const isl::map outside = outside_of(touch, shape);
  if (outside.is_empty()) return;

  const std::vector<isl::val> first = coordinates_of(outside.wrap().lexmin());
  std::vector<std::string> counters;
  std::string element;
  for (std::size_t at = 0; at < first.size(); ++at) {
    if (at < touch.loops.size()) {
      counters.push_back(touch.loops[at].counter + " = " + text_of(first[at]));
    } else {
      element += shape.size() == 1 ? text_of(first[at]) : "[" + text_of(first[at]) + "]";
    }
  }
  const std::string& name = outline_.variables[reference.variable].variable.name;
  const bool is_open = std::ranges::count(shape, -1) > 0;
  reject(reference.place,
         fmt::format("{} {} element {}{}{}, but {} {}", reference.text, touch.is_write ? "writes" : "reads", element,
                     counters.empty() ? "" : " when ", fmt::join(counters, ", "), name,
                     is_open ? "starts at 0" : fmt::format("has {} elements", fmt::join(shape, " x "))),
         "narrow the loop, put the access under a condition, or make " + name + " larger");
}

Sizes Call::checked_sizes(const std::vector<Shape>& shapes) const {
  Sizes sizes;
  for (const int position : analysis_.program->size_positions) sizes.values.push_back(arguments_.at(position));
  for (int position = 0; position < std::ssize(outline_.parameters); ++position) {
    Box& box = sizes.boxes.emplace_back();
    if (outline_.parameters[position].rank == 0) continue;
    check_shape(position, shapes.at(position));
    for (const std::int64_t extent : shapes[position]) box.push_back({0, extent});
    for (const std::int64_t length : row_lengths(position) | std::views::reverse) {
      box[0].hi = ceil_div(box[0].hi, length);
      box.insert(box.begin() + 1, {0, length});
    }
  }
  for (std::size_t at = 0; at < analysis_.touches.size(); ++at) {
    const Touch& touch = analysis_.touches[at];
    if (touch.subscripts.empty()) continue;
    const int variable = outline_.references[touch.reference].variable;
    const bool is_parameter = outline_.variables[variable].variable.parameter >= 0;
    const Shape shape = is_parameter ? shapes[variable] : extents_at(outline_, variable, arguments_);
    if (!is_parameter && is_too_large(shape) && !touch.relation->intersect_params(point_).is_empty()) {
      const Declared& local = outline_.variables[variable];
      reject(local.place, local.variable.name + " has more than 2^56 elements at these sizes", "pass smaller sizes");
    }
    if (!touch.is_conditional && !screen_.stays_within(at, values_, shape)) check_range(touch, shape);
  }
  return sizes;
}

}  // namespace loopcast::frontend
