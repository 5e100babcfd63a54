#include "mapper/region/products.hpp"

#include <algorithm>
#include <set>

#include "mapper/ir/fold.hpp"
#include "mapper/region/joins.hpp"

namespace loopcast::control {
namespace {

using Op = Expr::Op;

bool is_sum(const Expr& expr) {
  return is_floating(expr.type) && (expr.op == Op::add || expr.op == Op::subtract);
}

/// Whether it updates an element or a cell by two products of other arrays, and each of them all stays put in some loop.
bool is_double_contraction(const Residual& residual, const Step& step, const std::vector<int>& counters) {
  const Expr& value = step.value;
  if (step.kind != Step::Kind::assign || counters.size() < 3 || !is_sum(value) ||
      !is_same_value(residual, value.operands[0], step.targets[0]) || !is_sum(value.operands[1]) ||
      std::ranges::any_of(value.operands[1].operands, [](const Expr& term) { return term.op != Op::multiply; }))
    return false;
  bool is_reused = contains(value.operands[1], Op::load);
  for_each_node(value, [&](const Expr& node) {
    if (&node != value.operands.data() && node.op == Op::local) is_reused &= !same(node, step.targets[0]);
    if (node.op != Op::load) return;
    std::set<int> followed;
    for_each_use(residual, node, [&](const Expr& use) { followed.insert(use.op == Op::index ? use.id : -1); });
    is_reused &= !std::ranges::all_of(counters, [&](int counter) { return followed.contains(counter); }) &&
                 (&node == value.operands.data() || step.targets[0].op != Op::load ||
                  residual.elements[node.id].array != residual.elements[step.targets[0].id].array);
  });
  return is_reused;
}

void split_in(const Residual& residual, Steps& steps, const std::vector<int>& counters) {
  for (auto step = steps.begin(); step != steps.end(); ++step) {
    std::vector<int> inner = counters;
    if (!step->counters.empty()) inner.push_back(step->counters[0].cell);
    split_in(residual, step->body, inner);
    split_in(residual, step->otherwise, inner);
    if (!is_double_contraction(residual, *step, counters)) continue;
    const Expr terms = step->value.operands[1];
    Step second = *step;
    second.value.op = step->value.op == terms.op ? Op::add : Op::subtract;
    second.value.operands[1] = terms.operands[1];
    step->value.operands[1] = terms.operands[0];
    step = steps.insert(step + 1, std::move(second));
  }
}

}  // namespace

void split_sums_of_products(Residual& residual) {
  split_in(residual, residual.steps, {});
}

}  // namespace loopcast::control
