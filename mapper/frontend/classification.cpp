#include "mapper/frontend/classification.hpp"

#include <algorithm>
#include <limits>
#include <string_view>

#include "mapper/ir/fold.hpp"

namespace loopcast::frontend {
namespace {

using Op = Expr::Op;
using Operands = std::vector<Expr>;

constexpr double infinity = std::numeric_limits<double>::infinity();

Expr test(Op op, const Expr& left, const Expr& right) {
  return apply(op, Type::i32, {left, right});
}

Expr test(Op op, const Expr& value, double limit) {
  return test(op, value, Expr{.type = value.type, .value = {.real = limit}});
}

Expr is_nan(const Expr& value) {
  return test(Op::not_equal, value, value);
}

/// Whether its magnitude is less than the limit.
Expr is_below(const Expr& value, double limit) {
  return both(test(Op::less, value, limit), test(Op::greater, value, -limit));
}

double least_normal(Type type) {
  return type == Type::f32 ? std::numeric_limits<float>::min() : std::numeric_limits<double>::min();
}

Expr sign_of_infinity(const Operands& x) {
  return test(Op::subtract, test(Op::equal, x[0], infinity), test(Op::equal, x[0], -infinity));
}

Expr sign_bit(const Operands& x) {
  const Operands operands = {number(Type::f64, 1), convert(x[0], Type::f64)};
  return test(Op::less, {.op = Op::call, .type = Type::f64, .operands = operands, .name = "copysign"}, 0);
}

/// The value comes last, after the results for a NaN, an infinity, a normal number, a subnormal one and zero.
Expr class_of(const Operands& x) {
  const Expr& value = x.at(5);
  const Expr small = choose(test(Op::equal, value, 0), x[4], x[3]);
  const Expr finite = choose(is_below(value, least_normal(value.type)), small, x[2]);
  return choose(is_nan(value), x[0], choose(is_below(value, infinity), finite, x[1]));
}

struct Macro {
  std::string_view name;
  Expr (*expand)(const Operands&);
};

constexpr Macro macros[] = {
    {"isnan", [](const Operands& x) { return is_nan(x[0]); }},
    {"isinf_sign", sign_of_infinity},
    {"isinf", [](const Operands& x) { return test(Op::not_equal, sign_of_infinity(x), number(Type::i32, 0)); }},
    {"isfinite", [](const Operands& x) { return is_below(x[0], infinity); }},
    {"isnormal",
     [](const Operands& x) {
       return both(is_below(x[0], infinity), negation(is_below(x[0], least_normal(x[0].type))));
     }},
    {"signbit", sign_bit},
    {"fpclassify", class_of},
    {"isgreater", [](const Operands& x) { return test(Op::greater, x[0], x[1]); }},
    {"isgreaterequal", [](const Operands& x) { return test(Op::greater_equal, x[0], x[1]); }},
    {"isless", [](const Operands& x) { return test(Op::less, x[0], x[1]); }},
    {"islessequal", [](const Operands& x) { return test(Op::less_equal, x[0], x[1]); }},
    {"islessgreater",
     [](const Operands& x) { return test(Op::logical_or, test(Op::less, x[0], x[1]), test(Op::greater, x[0], x[1])); }},
    {"isunordered", [](const Operands& x) { return test(Op::logical_or, is_nan(x[0]), is_nan(x[1])); }},
};

}  // namespace

bool is_classification(const std::string& name) {
  return std::ranges::count(macros, name, &Macro::name) > 0;
}

Expr classification(const std::string& name, const std::vector<Expr>& operands) {
  return std::ranges::find(macros, name, &Macro::name)->expand(operands);
}

}  // namespace loopcast::frontend
