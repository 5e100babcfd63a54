#include "mapper/ir/fold.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <limits>
#include <optional>
#include <type_traits>

namespace loopcast {
namespace {

using Op = Expr::Op;

template <class Value>
Value value_of(const Expr& constant) {
  if (is_floating(constant.type)) return static_cast<Value>(constant.value.real);
  if (constant.type == Type::u64) return static_cast<Value>(static_cast<std::uint64_t>(constant.value.integer));
  return static_cast<Value>(constant.value.integer);
}

template <class Value>
Expr constant_of(Type type, Value value) {
  return visit_type(type, [&]<class Target>(Target) {
    Expr result{.type = type};
    if constexpr (std::is_floating_point_v<Target>) {
      result.value.real = static_cast<Target>(value);
    } else {
      result.value.integer = +static_cast<Target>(value);
    }
    return result;
  });
}

template <class Value>
std::optional<Expr> fold_integers(Op op, Type type, Value left, const Expr& second) {
  const auto right = value_of<Value>(second);
  const auto unless_undefined = [&](bool overflows, Value result) {
    return overflows && std::is_signed_v<Value> ? std::nullopt : std::optional(constant_of(type, result));
  };
  Value result{};
  bool overflows = false;
  switch (op) {
    case Op::add:
      overflows = __builtin_add_overflow(left, right, &result);
      return unless_undefined(overflows, result);
    case Op::subtract:
      overflows = __builtin_sub_overflow(left, right, &result);
      return unless_undefined(overflows, result);
    case Op::multiply:
      overflows = __builtin_mul_overflow(left, right, &result);
      return unless_undefined(overflows, result);
    case Op::divide:
    case Op::remainder:
      if (right == 0 || (std::is_signed_v<Value> && left == std::numeric_limits<Value>::min())) return std::nullopt;
      return constant_of(type, op == Op::divide ? left / right : left % right);
    case Op::shift_left:
    case Op::shift_right: {
      const auto count = value_of<std::uint64_t>(second);
      if (count >= 8 * sizeof(Value)) return std::nullopt;
      return constant_of(type, op == Op::shift_left ? left << count : left >> count);
    }
    case Op::bit_and:
      return constant_of(type, left & right);
    case Op::bit_or:
      return constant_of(type, left | right);
    case Op::bit_xor:
      return constant_of(type, left ^ right);
    default:
      return std::nullopt;
  }
}

/// The library functions whose results are exact or correctly rounded, and so the same in every library.
template <class Value>
std::optional<Expr> fold_call(const Expr& call, Value first, Value last) {
  const auto is = [&](const std::string& name) { return call.name == name || call.name == name + "f"; };
  if constexpr (std::is_floating_point_v<Value>) {
    if (is("sqrt") && first >= 0) return constant_of(call.type, std::sqrt(first));
    if (is("floor")) return constant_of(call.type, std::floor(first));
    if (is("ceil")) return constant_of(call.type, std::ceil(first));
    if (is("round")) return constant_of(call.type, std::round(first));
    if (is("trunc")) return constant_of(call.type, std::trunc(first));
    if (is("fabs")) return constant_of(call.type, std::fabs(first));
    if (is("fmin") && first != last) return constant_of(call.type, std::fmin(first, last));
    if (is("fmax") && first != last) return constant_of(call.type, std::fmax(first, last));
  }
  return std::nullopt;
}

/// `Value` is the type of operand 0.
template <class Value>
std::optional<Expr> fold(const Expr& expr) {
  const auto left = value_of<Value>(expr.operands[0]);
  if (expr.op == Op::cast) {
    const bool has_sign = is_signed_integer(expr.type);
    const double limit = std::ldexp(1.0, (8 * size_of(expr.type)) - (has_sign ? 1 : 0));
    const double whole = std::trunc(static_cast<double>(left));
    const bool is_undefined = std::is_floating_point_v<Value> && !is_floating(expr.type) &&
                              !(whole < limit && whole >= (has_sign ? -limit : 0));
    return is_undefined ? std::nullopt : std::optional(constant_of(expr.type, left));
  }
  const auto right = value_of<Value>(expr.operands.back());
  switch (expr.op) {
    case Op::less:
      return number(Type::i32, left < right);
    case Op::less_equal:
      return number(Type::i32, left <= right);
    case Op::greater:
      return number(Type::i32, left > right);
    case Op::greater_equal:
      return number(Type::i32, left >= right);
    case Op::equal:
      return number(Type::i32, left == right);
    case Op::not_equal:
      return number(Type::i32, left != right);
    default:
      break;
  }
  if constexpr (std::is_floating_point_v<Value>) {
    if (expr.op == Op::negate) return constant_of(expr.type, -left);
    if (expr.op == Op::add) return constant_of(expr.type, left + right);
    if (expr.op == Op::subtract) return constant_of(expr.type, left - right);
    if (expr.op == Op::multiply) return constant_of(expr.type, left * right);
    if (expr.op == Op::divide && right != 0) return constant_of(expr.type, left / right);
    return fold_call(expr, left, right);
  } else {
    if (expr.op == Op::bit_not) return constant_of(expr.type, ~left);
    if (expr.op == Op::negate) return fold_integers(Op::subtract, expr.type, Value{0}, expr.operands[0]);
    return fold_integers(expr.op, expr.type, left, expr.operands.back());
  }
}

/// 0 or 1, as the expression is zero or not.
Expr truth(Expr expr) {
  if (gives_truth(expr)) return expr;
  const Type type = expr.type;
  return apply(Op::not_equal, Type::i32, {std::move(expr), number(type, 0)});
}

/// `a && b` or `a || b`, where an operand of the truth `decisive` decides.
Expr simplified_logic(Expr logic, bool decisive) {
  for (const int side : {0, 1}) {
    if (logic.operands[side].op != Op::constant) continue;
    if (is_true(logic.operands[side]) == decisive) return number(Type::i32, decisive);
    return truth(std::move(logic.operands[1 - side]));
  }
  return logic;
}

}  // namespace

bool holds_all_of(Type wide, Type narrow) {
  return !is_floating(wide) && !is_floating(narrow) && size_of(wide) > size_of(narrow) &&
         (is_signed_integer(wide) || !is_signed_integer(narrow));
}

const Expr& without_widening(const Expr& expr) {
  const Expr* inner = &expr;
  while (inner->op == Op::cast && holds_all_of(inner->type, inner->operands[0].type)) inner = inner->operands.data();
  return *inner;
}

Expr number(Type type, std::int64_t value) {
  return constant_of(type, value);
}

Expr simplified(Expr operation) {
  std::vector<Expr>& operands = operation.operands;
  if (operands.empty() || operation.op == Op::let) return operation;
  if (operation.op == Op::cast && operands[0].type == operation.type) return std::move(operands[0]);
  if (operation.op == Op::logical_and || operation.op == Op::logical_or) {
    const bool decisive = operation.op == Op::logical_or;
    return simplified_logic(std::move(operation), decisive);
  }
  if (operands[0].op != Op::constant) return operation;
  if (operation.op == Op::select) return std::move(operands[is_true(operands[0]) ? 1 : 2]);
  if (operation.op == Op::logical_not) return number(Type::i32, is_false(operands[0]));
  if (operands.size() > 2 || operands.back().op != Op::constant) return operation;
  return visit_type(operands[0].type, [&]<class Value>(Value) { return fold<Value>(operation); }).value_or(operation);
}

Expr apply(Op op, Type type, std::vector<Expr> operands) {
  return simplified({.op = op, .type = type, .operands = std::move(operands)});
}

Expr convert(Expr value, Type type) {
  return apply(Op::cast, type, {std::move(value)});
}

Expr both(Expr first, Expr second) {
  return apply(Op::logical_and, Type::i32, {std::move(first), std::move(second)});
}

Expr negation(Expr condition) {
  return apply(Op::logical_not, Type::i32, {std::move(condition)});
}

Expr choose(Expr condition, Expr then, Expr otherwise) {
  if (same(then, otherwise)) return then;
  const Type type = then.type;
  return apply(Op::select, type, {std::move(condition), std::move(then), std::move(otherwise)});
}

bool is_false(const Expr& expr) {
  return expr.op == Op::constant && (is_floating(expr.type) ? expr.value.real == 0 : expr.value.integer == 0);
}

bool is_true(const Expr& expr) {
  return expr.op == Op::constant && !is_false(expr);
}

bool gives_truth(const Expr& expr) {
  return expr.op == Op::logical_not || (expr.op >= Op::less && expr.op <= Op::logical_or);
}

bool same(const Expr& first, const Expr& second) {
  return first.op == second.op && first.type == second.type && first.id == second.id && first.name == second.name &&
         first.value.integer == second.value.integer &&
         std::bit_cast<std::uint64_t>(first.value.real) == std::bit_cast<std::uint64_t>(second.value.real) &&
         first.affine.has_value() == second.affine.has_value() &&
         (!first.affine || isl_pw_aff_plain_is_equal(first.affine->get(), second.affine->get()) == isl_bool_true) &&
         std::ranges::equal(first.operands, second.operands, same);
}

void for_each_node(const Expr& expr, const std::function<void(const Expr&)>& visit) {
  visit(expr);
  for (const Expr& operand : expr.operands) for_each_node(operand, visit);
}

bool contains(const Expr& expr, Op op) {
  return expr.op == op ||
         std::ranges::any_of(expr.operands, [&](const Expr& operand) { return contains(operand, op); });
}

int node_count(const Expr& expr) {
  int count = 0;
  for_each_node(expr, [&](const Expr&) { ++count; });
  return count;
}

bool is_fixed(const Expr& expr) {
  return !contains(expr, Op::load) && !contains(expr, Op::local) && !contains(expr, Op::let);
}

Expr rewritten(Expr expr, const std::function<Expr(Expr)>& change) {
  for (Expr& operand : expr.operands) operand = rewritten(std::move(operand), change);
  return simplified(change(std::move(expr)));
}

}  // namespace loopcast
