#include "mapper/region/arithmetic.hpp"

#include <type_traits>

#include "mapper/ir/library.hpp"

namespace loopcast::control {
namespace {

using Op = Expr::Op;

template <class Value>
Value value_of(const Scalar& scalar) {
  return std::is_floating_point_v<Value> ? static_cast<Value>(scalar.real) : static_cast<Value>(scalar.integer);
}

template <class Value>
Scalar scalar_of(Type type, Value value) {
  return visit_type(type, [&]<class Target>(Target) -> Scalar {
    if constexpr (std::is_floating_point_v<Target>) return {.real = static_cast<double>(static_cast<Target>(value))};
    return {.integer = static_cast<std::int64_t>(+static_cast<Target>(value))};
  });
}

template <class Value>
std::optional<Scalar> on_integers(Op op, Type type, Value left, Value right, std::int64_t count) {
  const auto a = static_cast<std::uint64_t>(+left);
  const auto b = static_cast<std::uint64_t>(+right);
  count &= (8 * sizeof(Value)) - 1;
  switch (op) {
    case Op::negate:
      return scalar_of(type, 0 - a);
    case Op::bit_not:
      return scalar_of(type, ~a);
    case Op::add:
      return scalar_of(type, a + b);
    case Op::subtract:
      return scalar_of(type, a - b);
    case Op::multiply:
      return scalar_of(type, a * b);
    case Op::shift_left:
      return scalar_of(type, a << count);
    case Op::shift_right:
      return scalar_of(type, left >> count);
    case Op::bit_and:
      return scalar_of(type, a & b);
    case Op::bit_or:
      return scalar_of(type, a | b);
    case Op::bit_xor:
      return scalar_of(type, a ^ b);
    default:
      if (right == 0) return std::nullopt;
      if (std::is_signed_v<Value> && b == UINT64_MAX) return scalar_of(type, op == Op::divide ? 0 - a : 0);
      return scalar_of(type, op == Op::divide ? left / right : left % right);
  }
}

template <class Value>
std::optional<Scalar> on_values(Op op, Type type, std::span<const Scalar> operands) {
  const auto left = value_of<Value>(operands.front());
  const auto right = value_of<Value>(operands.back());
  const auto truth = [](bool holds) { return Scalar{.integer = holds ? 1 : 0}; };
  switch (op) {
    case Op::cast:
      return scalar_of(type, left);
    case Op::logical_not:
      return truth(left == 0);
    case Op::less:
      return truth(left < right);
    case Op::less_equal:
      return truth(left <= right);
    case Op::greater:
      return truth(left > right);
    case Op::greater_equal:
      return truth(left >= right);
    case Op::equal:
      return truth(left == right);
    case Op::not_equal:
      return truth(left != right);
    default:
      break;
  }
  if constexpr (std::is_floating_point_v<Value>) {
    if (op == Op::negate) return scalar_of(type, -left);
    if (op == Op::add || op == Op::subtract) return scalar_of(type, op == Op::add ? left + right : left - right);
    return scalar_of(type, op == Op::multiply ? left * right : left / right);
  } else {
    return on_integers(op, type, left, right, operands.back().integer);
  }
}

}  // namespace

std::optional<Scalar> compute(Op op, Type type, Type from, std::span<const Scalar> operands,
                              const std::string& function) {
  if (op != Op::call) return visit_type(from, [&]<class Value>(Value) { return on_values<Value>(op, type, operands); });
  const bool scales = function.starts_with("ldexp") || function.starts_with("scalb");
  Expr call{.op = op, .type = type, .name = function};
  for (const Scalar& operand : operands)
    call.operands.push_back({.type = scales && !call.operands.empty() ? Type::i32 : from, .value = operand});
  const Expr result = evaluated_now(std::move(call));
  return result.op == Op::constant ? result.value : operands[0];  // the absolute value of the least integer
}

}  // namespace loopcast::control
