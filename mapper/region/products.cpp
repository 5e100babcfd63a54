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

/// Whether it updates its target by two products of elements, each of which stays put in one of three or more loops.
bool is_double_contraction(const Residual& residual, const Step& step, const std::vector<int>& counters) {
  const Expr& value = step.value;
  if (step.kind != Step::Kind::assign || counters.size() < 3 || !is_sum(value) ||
      !is_same_value(residual, value.operands[0], step.targets[0]) || !is_sum(value.operands[1]) ||
      std::ranges::any_of(value.operands[1].operands, [](const Expr& term) { return term.op != Op::multiply; }))
    return false;
  bool is_reused = contains(value.operands[1], Op::load);
  for_each_node(value, [&](const Expr& node) {
    if (node.op != Op::load) return;
    std::set<int> followed;
    for_each_use(residual, node, [&](const Expr& use) { followed.insert(use.op == Op::index ? use.id : -1); });
    is_reused &= !std::ranges::all_of(counters, [&](int counter) { return followed.contains(counter); });
  });
  return is_reused;
}

void regroup_in(const Residual& residual, Steps& steps, const std::vector<int>& counters) {
  for (Step& step : steps) {
    std::vector<int> inner = counters;
    if (!step.counters.empty()) inner.push_back(step.counters[0].cell);
    regroup_in(residual, step.body, inner);
    regroup_in(residual, step.otherwise, inner);
    if (!is_double_contraction(residual, step, counters)) continue;
    const Expr terms = step.value.operands[1];
    Expr first = step.value;
    first.operands[1] = terms.operands[0];
    step.value = apply(first.op == terms.op ? Op::add : Op::subtract, terms.type, {first, terms.operands[1]});
  }
}

}  // namespace

void regroup_products(Residual& residual) {
  regroup_in(residual, residual.steps, {});
}

}  // namespace loopcast::control
