#include "mapper/region/joins.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "mapper/ir/fold.hpp"
#include "mapper/region/arithmetic.hpp"
#include "mapper/region/uses.hpp"

namespace loopcast::control {
namespace {

using Op = Expr::Op;

/// `b op a` for `a op b`, and `!(a op b)`, as the comparisons are listed in `Op`.
constexpr std::array mirrored{Op::greater, Op::greater_equal, Op::less, Op::less_equal};
constexpr std::array opposite{Op::greater_equal, Op::greater, Op::less_equal, Op::less};

Op changed(const std::array<Op, 4>& table, Op op) {
  return table[static_cast<int>(op) - static_cast<int>(Op::less)];
}

class JoinFinder {
 public:
  JoinFinder(const Residual& residual, FloatMode mode) : residual_(residual), loop_(*residual.loop()), mode_(mode) {}

  Joins run() {
    const CellUses uses = uses_of(residual_, loop_.body);
    for (const Counter& counter : loop_.counters) add({counter.cell});
    for (const int cell : uses.assigned) {
      if (uses.exposed.contains(cell) && !is_accumulated(cell) && !is_extremum(cell)) {
        result_.obstacle = fmt::format("{} passes a value from one iteration to the next", residual_.cells[cell].name);
        return result_;
      }
    }
    for (const int cell : uses.assigned) {
      if (residual_.cells[cell].is_output && std::ranges::count(result_.joins, cell, &Join::cell) == 0) add({cell});
    }
    return result_;
  }

 private:
  void add(Join join) {
    join.type = residual_.cells[join.cell].type;
    result_.joins.push_back(std::move(join));
  }

  [[nodiscard]] int reads(const Expr& expr, int cell) const {
    int count = 0;
    for_each_use(residual_, expr, [&](const Expr& use) { count += use.op == Op::local && use.id == cell ? 1 : 0; });
    return count;
  }

  /// How often a step itself reads the cell.
  [[nodiscard]] int reads(const Step& step, int cell) const {
    int count = 0;
    for_each_use(residual_, step, [&](const Expr& use) { count += use.op == Op::local && use.id == cell ? 1 : 0; });
    return count;
  }

  static bool assigns(const Step& step, int cell) {
    return std::ranges::any_of(step.targets,
                               [&](const Expr& target) { return target.op == Op::local && target.id == cell; });
  }

  [[nodiscard]] std::vector<const Step*> steps_with(int cell) const {
    std::vector<const Step*> found;
    for_each_step(loop_.body, [&](const Step& step) {
      if (assigns(step, cell) || reads(step, cell) > 0) found.push_back(&step);
    });
    return found;
  }

  bool is_accumulated(int cell) {
    const auto is_cell = [&](const Expr& expr) { return expr.op == Op::local && expr.id == cell; };
    std::optional<Op> common;
    for (const Step* step : steps_with(cell)) {
      const std::optional<Op> op = assigns(*step, cell) ? accumulation_in(residual_, *step, is_cell) : std::nullopt;
      if (!op || (common && common != op)) return false;
      common = op;
    }
    if (is_floating(residual_.cells[cell].type) && mode_ == FloatMode::strict) return false;
    add({.cell = cell, .kind = Join::Kind::reduction, .op = common.value()});
    return true;
  }

  /// The `op` for which a test is `value op cell`.
  [[nodiscard]] std::optional<Op> comparison(const Expr& test, const Expr& value, int cell) const {
    if (test.op == Op::logical_and && reads(test.operands[0], cell) == 0)
      return comparison(test.operands[1], value, cell);
    if (test.op < Op::less || test.op > Op::greater_equal || reads(value, cell) > 0) return std::nullopt;
    for (const int side : {0, 1}) {
      const Expr& other = test.operands[1 - side];
      if (other.op == Op::local && other.id == cell && is_same_value(residual_, test.operands[side], value))
        return side == 0 ? test.op : changed(mirrored, test.op);
    }
    return std::nullopt;
  }

  /// As one assignment.
  [[nodiscard]] std::optional<Join> extremum_in(const Step& step, int cell) const {
    const std::vector<Expr>& parts = step.value.operands;
    const auto is_cell = [&](const Expr& expr) { return expr.op == Op::local && expr.id == cell; };
    Join found{.cell = cell, .kind = Join::Kind::extremum};
    if (step.value.op == Op::call && (step.value.name.starts_with("fmin") || step.value.name.starts_with("fmax"))) {
      found.function = step.value.name;
      const bool fits = mode_ == FloatMode::relaxed && std::ranges::any_of(parts, is_cell) && reads(step, cell) == 1;
      return fits ? std::optional(found) : std::nullopt;
    }
    if (step.value.op != Op::select || is_cell(parts[1]) == is_cell(parts[2])) return std::nullopt;
    const bool is_kept_first = is_cell(parts[1]);
    const std::optional<Op> op = comparison(parts[0], parts[is_kept_first ? 2 : 1], cell);
    if (!op || (is_kept_first && parts[0].op == Op::logical_and)) return std::nullopt;
    found.op = is_kept_first ? changed(opposite, *op) : *op;
    found.forgets_at_nan = is_kept_first && is_floating(step.value.type);
    return found;
  }

  bool is_extremum(int cell) {
    const std::vector<const Step*> steps = steps_with(cell);
    std::optional<Join> common;
    std::vector<int> followers;
    for (std::size_t at = 0; at < steps.size(); ++at) {
      const Step& step = *steps[at];
      std::optional<Join> found =
          step.kind == Step::Kind::assign && assigns(step, cell) ? extremum_in(step, cell) : std::nullopt;
      if (step.kind == Step::Kind::branch && step.otherwise.empty() && at + 1 < steps.size()) {
        const Step& taken = *steps[++at];
        const std::optional<Op> op = assigns(taken, cell) ? comparison(step.value, taken.value, cell) : std::nullopt;
        bool is_inside = false;
        for (const Step& part : step.body) {
          is_inside |= &part == &taken;
          if (part.kind != Step::Kind::assign || part.targets[0].op != Op::local) return false;
          if (&part == &taken) continue;
          // What is set before the extremum could change its value.
          followers.push_back(part.targets[0].id);
          if (steps.size() > 2 || steps_with(followers.back()).size() > 1 || reads(part, followers.back()) > 0)
            return false;
        }
        if (op && is_inside) found = {.cell = cell, .kind = Join::Kind::extremum, .op = *op};
      }
      if (!found || (common && (common->op != found->op || common->function != found->function ||
                                common->forgets_at_nan != found->forgets_at_nan)))
        return false;
      common = found;
    }
    const int leader = static_cast<int>(result_.joins.size());
    add(common.value());
    for (const int follower : followers) add({.cell = follower, .kind = Join::Kind::follower, .leader = leader});
    return true;
  }

  const Residual& residual_;
  const Step& loop_;
  FloatMode mode_;
  Joins result_;
};

}  // namespace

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

std::optional<Op> accumulation_in(const Residual& residual, const Step& step,
                                  const std::function<bool(const Expr&)>& is_target) {
  int reads = 0;
  for_each_use(residual, step, [&](const Expr& use) { reads += is_target(use) ? 1 : 0; });
  const auto kind_of = [](Op op) { return op == Op::subtract ? Op::add : op; };
  const Op op = kind_of(step.value.op);
  const std::function<bool(const Expr&)> leads_to_target = [&](const Expr& expr) {
    if (is_target(expr)) return is_same_value(residual, expr, step.targets[0]);
    return kind_of(expr.op) == op &&
           (leads_to_target(expr.operands[0]) || (expr.op != Op::subtract && leads_to_target(expr.operands[1])));
  };
  const bool is_associative = op == Op::add || op == Op::multiply || (op >= Op::bit_and && op <= Op::bit_xor);
  return step.kind == Step::Kind::assign && reads == 1 && is_associative && leads_to_target(step.value)
             ? std::optional(op)
             : std::nullopt;
}

Joins joins_of(const Residual& residual, FloatMode mode) {
  return JoinFinder(residual, mode).run();
}

void join(std::span<const Join> joins, std::span<Scalar> earlier, std::span<const Scalar> later) {
  std::vector<bool> has_won(joins.size());
  for (std::size_t at = 0; at < joins.size(); ++at) {
    const Join& each = joins[at];
    if (later[(2 * at) + 1].integer == 0) continue;
    Scalar& value = earlier[2 * at];
    const Scalar& other = later[2 * at];
    if (each.kind == Join::Kind::reduction || !each.function.empty()) {
      value = compute(each.function.empty() ? each.op : Op::call, each.type, each.type, std::array{value, other},
                      each.function)
                  .value();
    } else {
      has_won[at] = each.kind == Join::Kind::last ||
                    (each.kind == Join::Kind::follower
                         ? has_won[each.leader]
                         : compute(each.op, Type::i32, each.type, std::array{other, value}).value().integer != 0);
      if (has_won[at]) value = other;
    }
    earlier[(2 * at) + 1].integer = 1;
  }
}

}  // namespace loopcast::control
