#include "mapper/ir/library.hpp"

#include <dlfcn.h>

#include <algorithm>
#include <stdexcept>

#include "mapper/ir/fold.hpp"

namespace loopcast {
namespace {

using Op = Expr::Op;

template <class Result, class... Operands>
Result call(const std::string& name, Operands... operands) {
  return reinterpret_cast<Result (*)(Operands...)>(math_function(name))(operands...);
}

/// `Real` is the type of operand 0.
template <class Real>
Scalar result_of(const Expr& operation) {
  const std::vector<Expr>& operands = operation.operands;
  const std::string& name = operation.name;
  const auto real = [&](int at) { return static_cast<Real>(operands[at].value.real); };
  if (operation.op == Op::divide) return {.real = real(0) / real(1)};
  if (operation.type == Type::i32) return {.integer = call<int>(name, real(0))};
  if (operation.type == Type::i64) return {.integer = call<std::int64_t>(name, real(0))};
  if (operands.size() == 1) return {.real = call<Real>(name, real(0))};
  if (operands.size() == 3) return {.real = call<Real>(name, real(0), real(1), real(2))};
  if (is_floating(operands[1].type)) return {.real = call<Real>(name, real(0), real(1))};
  return {.real = call<Real>(name, real(0), static_cast<int>(operands[1].value.integer))};
}

}  // namespace

void* math_function(const std::string& name) {
  static void* const library = dlopen("libm.so.6", RTLD_NOW | RTLD_LOCAL);
  void* function = library != nullptr ? dlsym(library, name.c_str()) : nullptr;
  if (function == nullptr) throw std::runtime_error("the C library has no function " + name);
  return function;
}

Expr evaluated_now(Expr operation) {
  const auto is_constant = [](const Expr& operand) { return operand.op == Op::constant; };
  const bool is_left_open = operation.op == Op::call || (operation.op == Op::divide && is_floating(operation.type));
  if (!is_left_open || !std::ranges::all_of(operation.operands, is_constant)) return operation;
  const Expr& first = operation.operands[0];
  if (first.type == Type::f32) return {.type = operation.type, .value = result_of<float>(operation)};
  if (first.type == Type::f64) return {.type = operation.type, .value = result_of<double>(operation)};
  return first.value.integer < 0 ? apply(Op::negate, first.type, {first}) : first;  // abs, labs or llabs
}

}  // namespace loopcast
