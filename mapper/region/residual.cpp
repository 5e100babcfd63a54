#include "mapper/region/residual.hpp"

#include <algorithm>
#include <array>
#include <utility>

#include "mapper/ir/fold.hpp"
#include "mapper/region/arithmetic.hpp"

namespace loopcast::control {

using Op = Expr::Op;

const Step* Residual::loop() const {
  const auto found = std::ranges::find(steps.rbegin(), steps.rend(), Step::Kind::loop, &Step::kind);
  return found == steps.rend() ? nullptr : &*found;
}

Step* Residual::loop() {
  return const_cast<Step*>(std::as_const(*this).loop());
}

Expr Residual::add_cell(std::string name, Type type) {
  cells.push_back({std::move(name), type});
  return cell_value(static_cast<int>(cells.size()) - 1);
}

Expr Residual::add_input(std::string name, Type type) {
  inputs.push_back({std::move(name), type});
  return {.op = Op::argument, .type = type, .id = static_cast<int>(inputs.size()) - 1};
}

int Residual::unused_label() const {
  int highest = -1;
  for (const Exit& exit : exits) highest = std::max(highest, exit.label);
  for_each_step(steps, [&](const Step& step) {
    if (step.kind == Step::Kind::label) highest = std::max(highest, step.id);
  });
  return highest + 1;
}

bool is_invariant(const Expr& expr) {
  return is_fixed(expr) && !contains(expr, Op::index);
}

std::vector<Expr> conjuncts_of(const Expr& test) {
  if (test.op != Op::logical_and) return {test};
  std::vector<Expr> all = conjuncts_of(test.operands[0]);
  std::ranges::move(conjuncts_of(test.operands[1]), std::back_inserter(all));
  return all;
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

namespace {

Expr with_subscripts_changed(Residual& residual, Expr expr, const std::function<Expr(Expr)>& change) {
  if (expr.op != Op::load) return expr;
  Element element = residual.elements[expr.id];
  for (Expr& subscript : element.subscripts) subscript = with_uses_changed(residual, std::move(subscript), change);
  expr.id = static_cast<int>(residual.elements.size());
  residual.elements.push_back(std::move(element));
  return expr;
}

}  // namespace

Expr with_uses_changed(Residual& residual, Expr expr, const std::function<Expr(Expr)>& change) {
  return rewritten(std::move(expr),
                   [&](Expr node) { return change(with_subscripts_changed(residual, std::move(node), change)); });
}

void change_uses(Residual& residual, Step& step, const std::function<Expr(Expr)>& change) {
  if (step.kind == Step::Kind::complex) {
    for (Expr& operand : step.value.operands) operand = with_uses_changed(residual, std::move(operand), change);
  } else {
    step.value = with_uses_changed(residual, std::move(step.value), change);
  }
  for (Expr& target : step.targets) target = with_subscripts_changed(residual, std::move(target), change);
  for (Steps* parts : {&step.body, &step.otherwise}) {
    for (Step& part : *parts) change_uses(residual, part, change);
  }
}

void change_steps(Steps& steps, const std::function<void(Step&)>& change) {
  for (Step& step : steps) {
    change(step);
    change_steps(step.body, change);
    change_steps(step.otherwise, change);
  }
}

bool is_same_value(const Residual& residual, const Expr& first, const Expr& second) {
  const auto agree = [&](const Expr& one, const Expr& other) { return is_same_value(residual, one, other); };
  if (first.op != second.op || first.type != second.type) return false;
  if (first.op != Op::load)
    return first.operands.empty()
               ? same(first, second)
               : first.name == second.name && std::ranges::equal(first.operands, second.operands, agree);
  const Element& one = residual.elements[first.id];
  const Element& other = residual.elements[second.id];
  return one.array == other.array && std::ranges::equal(one.subscripts, other.subscripts, agree);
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
