#include "mapper/frontend/affine.hpp"

#include <algorithm>

#include "mapper/ir/fold.hpp"

namespace loopcast::frontend {
namespace {

using Op = Expr::Op;

isl::val power_of_two(isl::ctx context, long exponent) {
  return isl::val(context, exponent).pow2();
}

isl::val modulus_of(isl::ctx context, Type type) {
  return power_of_two(context, 8 * static_cast<long>(size_of(type)));
}

isl::val least_of(isl::ctx context, Type type) {
  return is_signed_integer(type) ? modulus_of(context, type).div(-2) : isl::val::zero(context);
}

/// C defines the conversion to any type, but the overflow of arithmetic only on unsigned ones.
bool wraps(Type type) {
  return type != Type::i32 && type != Type::i64;
}

bool is_constant(const isl::pw_aff& function) {
  return isl_pw_aff_is_cst(function.get()) == isl_bool_true;
}

Index scaled(Index index, const isl::pw_aff& factor) {
  for (Product& product : index.products) product.times = product.times.mul(factor);
  return {index.affine.mul(factor), std::move(index.products)};
}

Index sum(Index first, const Index& second) {
  first.products.insert(first.products.end(), second.products.begin(), second.products.end());
  return {first.affine.add(second.affine), std::move(first.products)};
}

isl::pw_aff piecewise(const isl::set& first_points, const isl::pw_aff& first, const isl::pw_aff& otherwise) {
  return first.intersect_domain(first_points).union_add(otherwise.subtract_domain(first_points));
}

}  // namespace

bool is_undefined(const Outline& outline, int position, std::int64_t value) {
  return value == undefined_size && position >= std::ssize(outline.parameters);
}

Expr with_arguments(const Outline& outline, const Expr& expr, const KnownArguments& known) {
  if (known.empty()) return expr;
  return rewritten(expr, [&](Expr node) {
    const auto found = node.op == Op::argument ? known.find(node.id) : known.end();
    if (found == known.end() || is_undefined(outline, node.id, found->second)) return node;
    return Expr{.type = node.type, .value = {.integer = found->second}};
  });
}

bool has_counters(const isl::pw_aff& function) {
  return isl_pw_aff_involves_dims(function.get(), isl_dim_in, 0, isl_pw_aff_dim(function.get(), isl_dim_in)) ==
         isl_bool_true;
}

isl::pw_aff constant_on(const isl::set& points, const isl::val& value) {
  return points.space().zero_aff_on_domain().add_constant(value);
}

isl::pw_aff constant_on(const isl::set& points, long value) {
  return constant_on(points, isl::val(points.ctx(), value));
}

AffineReader::AffineReader(isl::ctx context, const Outline& outline, const KnownArguments& known)
    : outline_(outline), known_(known), sizes_(isl::space::unit(context)) {
  std::set<std::string> names;
  for (int position = 0; position < outline.positions(); ++position) names.insert(outline.parameter_at(position).name);
  for (int position = 0; position < outline.positions(); ++position) {
    const Parameter parameter = outline.parameter_at(position);
    if (!is_integer(parameter) || known.contains(position)) continue;
    std::string name = parameter.name;
    if (name.empty() || name.starts_with('_')) {
      for (name = "size" + name; !names.insert(name).second;) name += "_";
    }
    sizes_ = sizes_.add_param(isl::manage(isl_id_alloc(context.get(), name.c_str(), nullptr)));
    size_positions_.push_back(position);
  }
}

Positions AffineReader::sizes_in(const isl::pw_aff& function) const {
  Positions positions;
  for (int size = 0; size < std::ssize(size_positions_); ++size) {
    if (isl_pw_aff_involves_dims(function.get(), isl_dim_param, size, 1) == isl_bool_true)
      positions.insert(size_positions_[size]);
  }
  return positions;
}

Positions AffineReader::sizes_in(const std::vector<Product>& products) const {
  Positions positions;
  for (const Product& product : products) {
    for (const int number : product.factors) positions.merge(sizes_in(factors_[number]));
  }
  return positions;
}

/// The values of the arguments make a constant of anything without a counter.
void AffineReader::not_affine(const std::string& cause, const Expr& culprit) const {
  Positions cure;
  for_each_node(culprit, [&](const Expr& node) {
    if (node.op == Op::argument && std::ranges::count(size_positions_, node.id) > 0) cure.insert(node.id);
  });
  throw NotAffine{cause, contains(culprit, Op::index) ? Positions{} : cure};
}

isl::set AffineReader::outside(const isl::pw_aff& value, Type type, const isl::set& points) {
  const isl::val least = least_of(points.ctx(), type);
  const isl::pw_aff here = value.intersect_domain(points);
  return here.lt_set(constant_on(points, least))
      .unite(here.ge_set(constant_on(points, least.add(modulus_of(points.ctx(), type)))));
}

isl::pw_aff AffineReader::plain(const Index& index) const {
  if (!index.products.empty()) throw NotAffine{"it has a product of variables", sizes_in(index.products)};
  return index.affine;
}

/// The value that is congruent to the index and lies in the range of the type.
isl::pw_aff AffineReader::in_range(const Index& index, Type type, const isl::set& points) {
  isl::pw_aff value = plain(index);
  const isl::set beyond = outside(value, type, points);
  if (!is_exact()) {
    hazards.push_back({beyond, all_sizes()});
    return value;
  }
  if (beyond.is_empty()) return value;
  const isl::val modulus = modulus_of(points.ctx(), type);
  const isl::pw_aff least = constant_on(points, least_of(points.ctx(), type));
  if (size_of(type) < 4) return value.sub(least).mod(modulus).add(least);
  // One turn either way, since a remainder by so large a number would overflow in the generated code.
  const isl::pw_aff down =
      piecewise(value.ge_set(least.add_constant(modulus)), value.add_constant(modulus.neg()), value);
  value = piecewise(value.lt_set(least), value.add_constant(modulus), down);
  hazards.push_back(
      {outside(value, type, points),
       {},
       refusal_text(place, std::string("a value wraps around the range of ") + name_of(type) + " more than once",
                    "compute it in a wider type"),
       true});
  return value;
}

isl::pw_aff AffineReader::exact(const Expr& expr, const isl::set& points) {
  const Index index = read(expr, points);
  if (index.is_in_range) return plain(index);
  if (wraps(expr.type)) return in_range(index, expr.type, points);
  hazards.push_back(
      {outside(plain(index), expr.type, points),
       {},
       refusal_text(place, std::string("a bound or condition overflows ") + name_of(expr.type) + " at these sizes",
                    "compute it in a wider type, such as long")});
  return index.affine;
}

Index AffineReader::cast(const Expr& expr, const isl::set& points) {
  const Type from = expr.operands[0].type;
  if (is_floating(from)) not_affine("it is computed in floating point", expr);
  Index index = read(expr.operands[0], points);
  // A flat subscript is checked against the length of its array, which is far within the range of 64 bits.
  if (!index.products.empty() && size_of(expr.type) >= 4 && (from != Type::u32 || size_of(expr.type) == 4))
    return index;
  if (!index.products.empty() && from == Type::u32) {
    has_narrow_products = true;
    return index;
  }
  if (size_of(expr.type) > size_of(from)) {
    // A signed overflow is undefined, so the true value will do.
    if (wraps(from) && !index.is_in_range) index = {in_range(index, from, points), {}, true};
    if (holds_all_of(expr.type, from)) return {index.affine, {}, true};
  }
  if (wraps(expr.type)) return {plain(index)};
  return {in_range(index, expr.type, points), {}, true};
}

/// Makes a factor of a function of the sizes alone.
Product AffineReader::as_product(const isl::pw_aff& function) {
  if (is_constant(function) || has_counters(function)) return {{}, function};
  const isl::pw_aff factor = isl_call(isl_pw_aff_project_domain_on_params, function);
  if (!factor.isa_aff()) throw NotAffine{"it has a product of variables", sizes_in(function)};
  const auto known = std::ranges::find_if(factors_, [&](const isl::pw_aff& each) {
    return isl_pw_aff_plain_is_equal(each.get(), factor.get()) == isl_bool_true;
  });
  const int number = static_cast<int>(known - factors_.begin());
  if (known == factors_.end()) factors_.push_back(factor);
  return {{number}, constant_on(function.domain(), 1)};
}

Index AffineReader::multiply(const Expr& expr, const isl::set& points) {
  const Index left = read(expr.operands[0], points);
  const Index right = read(expr.operands[1], points);
  // In `2 * (n + 4) + i`, the factor may be the length of a field.
  for (const Index* side : {&left, &right}) {
    if (side->products.empty() && side->affine.isa_aff()) as_product(side->affine);
  }
  if (right.products.empty() && is_constant(right.affine)) return scaled(left, right.affine);
  if (left.products.empty() && is_constant(left.affine)) return scaled(right, left.affine);
  const auto terms_of = [&](const Index& index) {
    std::vector<Product> terms = index.products;
    if (!index.affine.ne_set(constant_on(points, 0)).is_empty()) terms.push_back(as_product(index.affine));
    return terms;
  };
  Index result{constant_on(points, 0)};
  const std::vector<Product> right_terms = terms_of(right);
  for (const Product& first : terms_of(left)) {
    for (Product term : right_terms) {
      if (!is_constant(first.times) && !is_constant(term.times)) throw NotAffine{"it multiplies counters"};
      term.factors.insert(first.factors.begin(), first.factors.end());
      term.times = term.times.mul(first.times);
      if (term.factors.empty()) {
        result.affine = result.affine.add(term.times);
      } else {
        result.products.push_back(term);
      }
    }
  }
  constexpr std::size_t most_products = 64;
  if (result.products.size() > most_products)
    throw NotAffine{"it has a product of variables", sizes_in(result.products)};
  return result;
}

/// `value % size`, assuming that the value is less than a few times the size, as in `(i + 1) % n`.
Index AffineReader::wrap_around(const Expr& expr, const isl::set& points) {
  constexpr int most_turns = 2;
  constexpr long large_size = 1024;
  const isl::pw_aff value = exact(expr.operands[0], points);
  const isl::pw_aff size = exact(expr.operands[1], points);
  const isl::set large = points.intersect(size.ge_set(constant_on(points, large_size)));
  isl::set covered = value.gt_set(size.neg()).intersect(value.lt_set(size));
  isl::pw_aff result = value.intersect_domain(covered);
  for (int turns = 1; turns <= most_turns; ++turns) {
    const isl::set piece = value.ge_set(size.scale(turns)).intersect(value.lt_set(size.scale(turns + 1)));
    if (piece.is_disjoint(large)) continue;  // only tiny sizes need it, and they can afford their own analysis
    result = result.union_add(value.sub(size.scale(turns)).intersect_domain(piece));
    covered = covered.unite(piece);
  }
  hazards.push_back({points.subtract(covered), sizes_in(size)});
  return {result, {}, true};
}

Index AffineReader::divide(const Expr& expr, const isl::set& points) {
  const Expr& divisor = expr.operands[1];
  if (divisor.op != Op::constant) {
    const bool is_wrap_around = expr.op == Op::remainder && contains(expr.operands[0], Op::index) &&
                                !contains(divisor, Op::index) && contains(divisor, Op::argument);
    if (is_wrap_around) return wrap_around(expr, points);
    not_affine("it divides by a variable", divisor);
  }
  const isl::pw_aff value = exact(expr.operands[0], points);
  if (is_false(divisor)) {
    hazards.push_back(
        {points, {}, refusal_text(place, "this divides by zero at these sizes", "put it under a condition")});
    return {value, {}, true};
  }
  const isl::pw_aff by = read(divisor, points).affine;
  const isl::val amount = by.as_aff().constant_val();
  // C rounds toward zero, which takes a second piece only if the value can be negative.
  const isl::set negative = value.lt_set(constant_on(points, 0));
  isl::pw_aff quotient = value.scale_down(amount.abs()).floor();
  if (!negative.is_disjoint(points)) quotient = piecewise(negative, value.scale_down(amount.abs()).ceil(), quotient);
  return {expr.op == Op::divide ? quotient.scale(amount.sgn()) : value.sub(quotient.scale(amount.abs())), {}, true};
}

Index AffineReader::bitwise(const Expr& expr, const isl::set& points) {
  const bool is_shift = expr.op == Op::shift_left || expr.op == Op::shift_right;
  const int side = !is_shift && !contains(expr.operands[0], Op::index) && expr.operands[1].op != Op::constant ? 0 : 1;
  const Expr& constant = expr.operands[side];
  const Expr& other = expr.operands[1 - side];
  if (constant.op != Op::constant)
    not_affine(is_shift ? "it shifts by a variable" : "it combines the bits of variables", constant);
  const isl::ctx context = points.ctx();
  const auto bits = static_cast<std::uint64_t>(constant.value.integer);
  const int width = 8 * static_cast<int>(size_of(expr.type));
  if (is_shift) {
    if (bits >= static_cast<std::uint64_t>(width)) throw NotAffine{"it shifts by more than the width of its type"};
    const isl::val factor = power_of_two(context, constant.value.integer);
    if (expr.op == Op::shift_left) return scaled(read(other, points), constant_on(points, factor));
    return {exact(other, points).scale_down(factor).floor(), {}, true};
  }
  // With above(k) the value without its k lowest bits, a run of ones from bit k up to bit m keeps above(k) - above(m).
  const isl::pw_aff value = exact(other, points);
  isl::pw_aff masked = constant_on(points, 0);
  int edges = 0;
  for (int bit = 0; bit < width; ++bit) {
    const bool is_set = ((bits >> bit) & 1U) != 0;
    if (is_set == (bit > 0 && ((bits >> (bit - 1)) & 1U) != 0)) continue;
    constexpr int most_edges = 6;
    if (++edges > most_edges) throw NotAffine{"its mask has too many runs of bits"};
    const isl::pw_aff above = value.scale_down(power_of_two(context, bit)).floor().scale(power_of_two(context, bit));
    masked = is_set ? masked.add(above) : masked.sub(above);
  }
  if (expr.op == Op::bit_and) return {masked, {}, true};
  return {value.add(read(constant, points).affine).sub(masked.scale(expr.op == Op::bit_or ? 1 : 2)), {}, true};
}

Index AffineReader::read_operation(const Expr& expr, const isl::set& points) {
  const std::vector<Expr>& operands = expr.operands;
  switch (expr.op) {
    case Op::cast:
      return cast(expr, points);
    case Op::negate:
      return scaled(read(operands[0], points), constant_on(points, -1));
    case Op::bit_not:
      return {plain(read(operands[0], points)).neg().add_constant(-1)};
    case Op::add:
    case Op::subtract: {
      // Adding the largest unsigned number is subtracting 1, and only that reading stays in range.
      const auto term = [&](const Expr& operand) -> Index {
        if (operand.op != Op::constant || (operand.type != Type::u32 && operand.type != Type::u64))
          return read(operand, points);
        const std::int64_t value = operand.value.integer;
        return {constant_on(points, operand.type == Type::u32 ? static_cast<std::int32_t>(value) : value)};
      };
      const Index left = term(operands[0]);
      const Index right = term(operands[1]);
      return sum(left, expr.op == Op::add ? right : scaled(right, constant_on(points, -1)));
    }
    case Op::multiply:
      return multiply(expr, points);
    case Op::divide:
    case Op::remainder:
      return divide(expr, points);
    case Op::shift_left:
    case Op::shift_right:
    case Op::bit_and:
    case Op::bit_or:
    case Op::bit_xor:
      return bitwise(expr, points);
    case Op::select: {
      const isl::set chosen = truth(operands[0], points);
      const isl::set rest = points.subtract(chosen);
      const Index then = read(operands[1], chosen);
      const Index otherwise = read(operands[2], rest);
      const isl::pw_aff joined =
          plain(then).intersect_domain(chosen).union_add(plain(otherwise).intersect_domain(rest));
      return {joined.coalesce().gist(points), {}, then.is_in_range && otherwise.is_in_range};
    }
    case Op::call: {
      if (is_floating(operands[0].type)) not_affine("it calls " + expr.name, expr);
      const isl::pw_aff value = exact(operands[0], points);  // of abs, labs or llabs
      return {value.max(value.neg()).gist(points)};
    }
    default:
      return {piecewise(truth(expr, points), constant_on(points, 1), constant_on(points, 0)).gist(points), {}, true};
  }
}

Index AffineReader::read_size(int position, const isl::set& points) {
  if (known_.contains(position)) {
    // It is undefined, or it would be a constant by now. Where data may decide against its use, any value will do.
    const DerivedSize& size = *outline_.derived_at(position);
    if (!is_under_data) {
      hazards.push_back(
          {points,
           {},
           refusal_text(place,
                        "these arguments leave " + size.name +
                            " undefined: a floating value is NaN or out of the range of " + name_of(size.value.type),
                        "pass other values, or test them first with an if")});
    }
    return {constant_on(points, 0), {}, true};
  }
  used_.insert(position);
  const auto size = std::ranges::find(size_positions_, position) - size_positions_.begin();
  return {isl_call(isl_pw_aff_var_on_domain, isl_local_space_from_space(points.space().release()), isl_dim_param, size),
          {},
          true};
}

Index AffineReader::read(const Expr& expr, const isl::set& points) {
  if (is_floating(expr.type)) not_affine("it is computed in floating point", expr);
  if (expr.op == Op::constant) {
    const isl::val value(points.ctx(), expr.value.integer);
    const bool is_huge = expr.type == Type::u64 && value.is_neg();
    return {constant_on(points, is_huge ? value.add(modulus_of(points.ctx(), expr.type)) : value), {}, true};
  }
  if (expr.op == Op::argument) return read_size(expr.id, points);
  if (expr.op != Op::index) return read_operation(expr, points);
  Index counter = counters_.at(expr.id)();
  const int missing = static_cast<int>(points.tuple_dim()) - isl_pw_aff_dim(counter.affine.get(), isl_dim_in);
  counter.affine = isl_call(isl_pw_aff_add_dims, counter.affine, isl_dim_in, missing);
  return counter;
}

isl::set AffineReader::truth(const Expr& expr, const isl::set& points) {
  const std::vector<Expr>& operands = expr.operands;
  if (expr.op == Op::constant) return is_true(expr) ? points : isl::set::empty(points.space());
  if (expr.op == Op::logical_not) {
    // `if (a || b) continue;` leaves a convex set, which a subtraction would cut into pieces.
    const Expr& inner = operands[0];
    if (inner.op == Op::logical_or)
      return truth(negation(inner.operands[1]), truth(negation(inner.operands[0]), points));
    if (inner.op >= Op::less && inner.op <= Op::greater_equal && !is_floating(inner.operands[0].type)) {
      constexpr Op opposites[] = {Op::greater_equal, Op::greater, Op::less_equal, Op::less};
      return truth({opposites[static_cast<int>(inner.op) - static_cast<int>(Op::less)], inner.type, inner.operands},
                   points);
    }
    return points.subtract(truth(inner, points)).coalesce();
  }
  if (expr.op == Op::logical_and) return truth(operands[1], truth(operands[0], points));
  if (expr.op == Op::logical_or) {
    const isl::set first = truth(operands[0], points);
    return first.unite(truth(operands[1], points.subtract(first))).coalesce();
  }
  if (expr.op < Op::less || expr.op > Op::not_equal) {
    return exact(expr, points).ne_set(constant_on(points, 0)).intersect(points).coalesce();
  }
  if (is_floating(operands[0].type)) not_affine("it compares floating-point values", expr);
  // `i != (size_t)-1` asks whether i + 1 is zero, which needs no number beyond 64 bits.
  const Expr& bound = operands[1];
  if (expr.op >= Op::equal && bound.op == Op::constant && bound.type == Type::u64 && bound.value.integer < 0) {
    const Expr difference{Op::subtract, Type::u64, operands};
    return truth({expr.op, expr.type, {difference, number(Type::u64, 0)}}, points);
  }
  constexpr decltype(&isl_pw_aff_lt_set) comparisons[] = {isl_pw_aff_lt_set, isl_pw_aff_le_set, isl_pw_aff_gt_set,
                                                          isl_pw_aff_ge_set, isl_pw_aff_eq_set, isl_pw_aff_ne_set};
  const isl::pw_aff left = exact(operands[0], points);
  const isl::pw_aff right = exact(operands[1], points);
  return isl_call(comparisons[static_cast<int>(expr.op) - static_cast<int>(Op::less)], left, right)
      .intersect(points)
      .coalesce();
}

Expr AffineReader::checked(const Expr& expr) const {
  for_each_node(expr, [&](const Expr& node) {
    if (node.op != Op::load) return;
    const Reference& read = outline_.references[node.id];
    throw NotAffine{read.subscripts.empty()
                        ? "it depends on " + read.text + ", which comes from data or from an earlier iteration"
                        : "it depends on data, in " + read.text};
  });
  if (!is_fixed(expr)) throw NotAffine{"it depends on data, or on a helper that is not affine"};
  return with_arguments(outline_, expr, known_);
}

Index AffineReader::subscript(const Expr& expr, const isl::set& points) {
  return read(checked(expr), points);
}

isl::pw_aff AffineReader::congruent(const Expr& expr, const isl::set& points) {
  return plain(read(checked(expr), points));
}

isl::pw_aff AffineReader::value(const Expr& expr, const isl::set& points) {
  return exact(checked(expr), points);
}

isl::set AffineReader::holds(const Expr& expr, const isl::set& points) {
  return truth(checked(expr), points);
}

std::optional<isl::set> AffineReader::try_holds(const Expr& expr, const isl::set& points) {
  if (!is_fixed(expr)) return std::nullopt;
  const auto count = std::ssize(hazards);
  const Positions used = used_;
  std::optional<isl::set> result;
  try {
    result = holds(expr, points);
  } catch (const NotAffine&) {
    result.reset();
  }
  const auto spoils = [](const Hazard& hazard) { return hazard.is_only_intricate && !hazard.points.is_empty(); };
  if (result && std::none_of(hazards.begin() + count, hazards.end(), spoils)) return result;
  hazards.erase(hazards.begin() + count, hazards.end());
  used_ = used;
  return std::nullopt;
}

}  // namespace loopcast::frontend
