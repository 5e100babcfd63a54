#include "mapper/region/variations.hpp"

#include <algorithm>
#include <utility>

namespace loopcast::control {
namespace {

using Op = Expr::Op;

Variation either(const Variation& first, const Variation& second) {
  return {first.with_turn || second.with_turn, first.within_turn || second.within_turn,
          first.is_irregular || second.is_irregular};
}

}  // namespace

Variations::Variations(const Residual& residual, const std::vector<int>& carried) : residual_(residual) {
  for (const Counter& counter : residual.loop()->counters) cells_[counter.cell].with_turn = true;
  for (const int cell : carried) cells_[cell] = {.with_turn = true, .is_irregular = true};
  for (bool has_grown = true; std::exchange(has_grown, false);) {
    const auto add = [&](int cell, const Variation& more) {
      const Variation before = cells_[cell];
      has_grown |= (cells_[cell] = either(before, more)) != before;
    };
    const std::function<void(const Steps&, Variation)> walk = [&](const Steps& steps, Variation control) {
      for (const Step& step : steps) {
        for (const Counter& counter : step.counters) add(counter.cell, {.within_turn = true});
        // What a test assigns depends on it, as the bounds of a bisection do.
        const Variation tested = step.kind == Step::Kind::branch ? either(control, of(step.value)) : control;
        for (const Expr& target : step.targets) {
          if (!is_cell(target)) continue;
          bool is_counter = false;
          for (const Step& later : steps)
            is_counter |= std::ranges::count(later.counters, target.id, &Counter::cell) > 0;
          add(target.id, is_counter ? of(step.value) : either(control, of(step.value)));
        }
        walk(step.body, tested);
        walk(step.otherwise, tested);
      }
    };
    walk(residual.loop()->body, {});
  }
}

Variation Variations::of(const Expr& expr) const {
  if (is_cell(expr)) return cells_.contains(expr.id) ? cells_.at(expr.id) : Variation{};
  Variation all;
  int varying = 0;
  for (const Expr& part : expr.op == Op::load ? residual_.elements[expr.id].subscripts : expr.operands) {
    const Variation own = of(part);
    varying += own != Variation{} ? 1 : 0;
    all = either(all, own);
  }
  if (expr.op == Op::load) {
    all.with_turn |= residual_.arrays[residual_.array_of(expr)].is_written;
    all.is_irregular = true;
  }
  const bool is_linear =
      !is_floating(expr.type) && (expr.op == Op::cast || expr.op == Op::negate || expr.op == Op::add ||
                                  expr.op == Op::subtract || (expr.op == Op::multiply && varying < 2));
  all.is_irregular |= varying > 0 && !is_linear;
  return all;
}

}  // namespace loopcast::control
