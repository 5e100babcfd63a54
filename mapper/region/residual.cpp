#include "mapper/region/residual.hpp"

#include <algorithm>
#include <array>

#include "mapper/ir/fold.hpp"
#include "mapper/region/arithmetic.hpp"

namespace loopcast::control {

using Op = Expr::Op;

const Step* Residual::loop() const {
  const auto found = std::ranges::find(steps.rbegin(), steps.rend(), Step::Kind::loop, &Step::kind);
  return found == steps.rend() ? nullptr : &*found;
}

void for_each_step(const Steps& steps, const std::function<void(const Step&)>& visit) {
  for (const Step& step : steps) {
    visit(step);
    for_each_step(step.body, visit);
    for_each_step(step.otherwise, visit);
  }
}

void for_each_use(const Residual& residual, const Expr& expr, const std::function<void(const Expr&)>& visit) {
  loopcast::for_each_node(expr, [&](const Expr& node) {
    visit(node);
    if (node.op != Op::load) return;
    for (const Expr& subscript : residual.elements[node.id].subscripts) for_each_use(residual, subscript, visit);
  });
}

void for_each_use(const Residual& residual, const Step& step, const std::function<void(const Expr&)>& visit) {
  for_each_use(residual, step.value, visit);
  for (const Expr& target : step.targets) {
    if (target.op != Op::load) continue;
    for (const Expr& subscript : residual.elements[target.id].subscripts) for_each_use(residual, subscript, visit);
  }
  for (const Counter& counter : step.counters) {
    visit({.op = Op::local, .type = residual.cells[counter.cell].type, .id = counter.cell});
    for_each_use(residual, counter.step, visit);
  }
  for (const int array : step.arrays) {
    for (const Expr& extent : residual.arrays[array].extents) for_each_use(residual, extent, visit);
  }
}

std::optional<Scalar> evaluate(const Expr& expr, const Valuation& values) {
  if (expr.op == Op::constant) return expr.value;
  if (expr.op == Op::argument) return values.inputs[expr.id];
  if (expr.op == Op::index && values.counters.contains(expr.id)) return Scalar{.integer = values.counters.at(expr.id)};
  if (expr.op <= Op::let) return std::nullopt;
  std::array<Scalar, 3> operands;
  for (std::size_t at = 0; at < expr.operands.size(); ++at) {
    const std::optional<Scalar> operand = evaluate(expr.operands[at], values);
    if (!operand) return std::nullopt;
    const bool holds = !is_zero(expr.operands[at].type, *operand);
    if (expr.op == Op::select) return evaluate(expr.operands[holds ? 1 : 2], values);
    if ((expr.op == Op::logical_and || expr.op == Op::logical_or) && (at == 1 || holds == (expr.op == Op::logical_or)))
      return Scalar{.integer = holds ? 1 : 0};
    operands.at(at) = *operand;
  }
  return compute(expr.op, expr.type, expr.operands[0].type, {operands.data(), expr.operands.size()}, expr.name);
}

}  // namespace loopcast::control
