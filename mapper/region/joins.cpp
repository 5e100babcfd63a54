#include "mapper/region/joins.hpp"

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

bool is_fmin_or_fmax(const Expr& expr) {
  return expr.op == Op::call && (expr.name.starts_with("fmin") || expr.name.starts_with("fmax"));
}

/// The `op` for which a test is `value op target`, where the conjuncts before the last do not read the target.
std::optional<Op> comparison_in(const Residual& residual, const Expr& test, const Expr& value, const Expr& target) {
  const auto reads_target = [&](const Expr& expr) {
    bool is_found = false;
    for_each_use(residual, expr, [&](const Expr& use) {
      is_found |= use.op == target.op &&
                  (use.op == Op::load ? residual.array_of(use) == residual.array_of(target) : use.id == target.id);
    });
    return is_found;
  };
  if (test.op == Op::logical_and && !reads_target(test.operands[0]))
    return comparison_in(residual, test.operands[1], value, target);
  if (test.op < Op::less || test.op > Op::greater_equal || reads_target(value)) return std::nullopt;
  for (const int side : {0, 1}) {
    if (is_same_value(residual, test.operands[1 - side], target) && is_same_value(residual, test.operands[side], value))
      return side == 0 ? test.op : changed(mirrored, test.op);
  }
  return std::nullopt;
}

/// The reduction of a step that gives an element the least or the greatest of itself and another value.
Reduction extreme_update(const Residual& residual, const Step& step) {
  const bool is_test = step.kind == Step::Kind::branch;
  const auto is_assignment = [](const Step& each) { return each.kind == Step::Kind::assign; };
  if (is_test ? !step.otherwise.empty() || step.body.size() != 1 || !is_assignment(step.body[0]) : !is_assignment(step))
    return Reduction::none;
  const Step& update = is_test ? step.body[0] : step;
  const Expr& target = update.targets[0];
  const std::vector<Expr>& parts = update.value.operands;
  const auto is_target = [&](const Expr& expr) { return is_same_value(residual, expr, target); };
  if (!is_test && is_fmin_or_fmax(update.value) && std::ranges::count_if(parts, is_target) == 1 &&
      touches_of(residual, {step}, residual.array_of(target)).size() == 2)
    return update.value.name.starts_with("fmin") ? Reduction::min : Reduction::max;
  // A comparison would never replace the NaN that stands for no floating value.
  if (is_floating(target.type)) return Reduction::none;
  std::optional<Op> op;
  if (is_test) {
    op = comparison_in(residual, step.value, update.value, target);
  } else if (update.value.op == Op::select && is_target(parts[2])) {
    op = comparison_in(residual, parts[0], parts[1], target);
  } else if (update.value.op == Op::select && is_target(parts[1]) && parts[0].op != Op::logical_and) {
    op = comparison_in(residual, parts[0], parts[2], target);
    if (op) op = changed(opposite, *op);
  }
  return !op ? Reduction::none : *op <= Op::less_equal ? Reduction::min : Reduction::max;
}

class JoinFinder {
 public:
  JoinFinder(const Residual& residual, FloatMode mode, const std::set<int>& wanted)
      : residual_(residual), loop_(*residual.loop()), mode_(mode), wanted_(wanted) {}

  Joins run() {
    const CellUses uses = uses_of(residual_, loop_.body);
    for (const Counter& counter : loop_.counters) add({counter.cell});
    for (const int cell : uses.assigned) {
      if (uses.exposed.contains(cell) && !is_accumulated(cell) && !is_extremum(cell)) result_.carried.push_back(cell);
    }
    for (const int cell : uses.assigned) {
      const bool is_needed = residual_.cells[cell].is_output || wanted_.contains(cell);
      if (is_needed && std::ranges::count(result_.joins, cell, &Join::cell) == 0) add({cell});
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
    const auto is_own = [&](const Expr& expr) { return expr.op == Op::local && expr.id == cell; };
    const bool keeps_order = is_floating(residual_.cells[cell].type) && mode_ == FloatMode::strict;
    Join found{.cell = cell, .kind = keeps_order ? Join::Kind::ordered : Join::Kind::reduction};
    std::optional<Op> common;
    for (const Step* step : steps_with(cell)) {
      if (wanted_.contains(cell) && step->kind == Step::Kind::assign && reads(*step, cell) == 0) {
        found.kind = Join::Kind::restarted;
        continue;
      }
      const std::optional<Accumulation> update =
          assigns(*step, cell) ? accumulation_in(residual_, *step, is_own) : std::nullopt;
      if (!update || (common && common != update->op)) return false;
      if (keeps_order && (update->op != Op::add || update->is_rounded_once || !wanted_.empty())) return false;
      common = update->op;
    }
    found.op = common.value();
    add(std::move(found));
    return true;
  }

  [[nodiscard]] std::optional<Op> comparison(const Expr& test, const Expr& value, int cell) const {
    return comparison_in(residual_, test, value, residual_.cell_value(cell));
  }

  /// As one assignment.
  [[nodiscard]] std::optional<Join> extremum_in(const Step& step, int cell) const {
    const std::vector<Expr>& parts = step.value.operands;
    const auto is_own = [&](const Expr& expr) { return expr.op == Op::local && expr.id == cell; };
    Join found{.cell = cell, .kind = Join::Kind::extremum};
    if (is_fmin_or_fmax(step.value)) {
      found.function = step.value.name;
      const bool fits = mode_ == FloatMode::relaxed && std::ranges::any_of(parts, is_own) && reads(step, cell) == 1;
      return fits ? std::optional(found) : std::nullopt;
    }
    if (step.value.op != Op::select || is_own(parts[1]) == is_own(parts[2])) return std::nullopt;
    const bool is_kept_first = is_own(parts[1]);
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
  const std::set<int>& wanted_;
  Joins result_;
};

}  // namespace

std::optional<Accumulation> accumulation_in(const Residual& residual, const Step& step,
                                            const std::function<bool(const Expr&)>& is_target) {
  int reads = 0;
  for_each_use(residual, step, [&](const Expr& use) { reads += is_target(use) ? 1 : 0; });
  if (step.kind != Step::Kind::assign || reads != 1) return std::nullopt;
  const Expr& target = step.targets[0];
  // An integer keeps its low bits through any wider one.
  const auto uncast = [&](const Expr& expr) -> const Expr& {
    const Expr* inner = &expr;
    while (inner->op == Op::cast && is_floating(inner->operands[0].type) == is_floating(target.type) &&
           size_of(inner->operands[0].type) >= size_of(target.type))
      inner = inner->operands.data();
    return *inner;
  };
  const auto kind_of = [](Op op) { return op == Op::subtract ? Op::add : op; };
  Accumulation found{kind_of(uncast(step.value).op)};
  if (found.op != Op::add && found.op != Op::multiply && (found.op < Op::bit_and || found.op > Op::bit_xor))
    return std::nullopt;
  bool is_wide = false;
  const std::function<bool(const Expr&)> leads_to_target = [&](const Expr& outer) {
    const Expr& expr = uncast(outer);
    if (is_target(expr)) return is_same_value(residual, expr, target);
    for (int side = 0; kind_of(expr.op) == found.op && side < (expr.op == Op::subtract ? 1 : 2); ++side) {
      if (!leads_to_target(expr.operands[side])) continue;
      const Expr& term = expr.operands[1 - side];
      found.terms.push_back(expr.op == Op::subtract ? apply(Op::negate, term.type, {term}) : term);
      is_wide |= expr.type != target.type;
      return true;
    }
    return false;
  };
  if (!leads_to_target(step.value)) return std::nullopt;
  found.is_rounded_once = is_wide && found.terms.size() > 1;
  return found;
}

Reduction reduction_of(const Residual& residual, const Steps& steps, int array) {
  const auto is_own = [&](const Expr& expr) { return residual.array_of(expr) == array; };
  std::set<Reduction> ways;
  std::set<const Step*> settled;
  for (const Touch& touch : touches_of(residual, steps, array)) {
    const Step& step = *touch.step;
    if (!settled.insert(&step).second) continue;
    const bool is_test = step.kind == Step::Kind::branch && !step.body.empty();
    if (std::ranges::none_of(is_test ? step.body[0].targets : step.targets, is_own)) return Reduction::none;
    if (is_test) settled.insert(step.body.data());
    const std::optional<Accumulation> update = accumulation_in(residual, step, is_own);
    ways.insert(!update                      ? extreme_update(residual, step)
                : update->op == Op::add      ? Reduction::sum
                : update->op == Op::multiply ? Reduction::product
                : update->op == Op::bit_and  ? Reduction::bit_and
                : update->op == Op::bit_or   ? Reduction::bit_or
                                             : Reduction::bit_xor);
  }
  return ways.size() == 1 ? *ways.begin() : Reduction::none;
}

Joins joins_of(const Residual& residual, FloatMode mode, const std::set<int>& wanted) {
  return JoinFinder(residual, mode, wanted).run();
}

void stamp_results(std::span<Scalar> results, std::int64_t first) {
  const bool has_ended = results[failed_check].integer != 0 || results[taken_exit].integer != 0;
  results[end_stamp].integer = has_ended ? first + 1 : 0;
  for (std::size_t at = first_join + 1; at < results.size(); at += 2) results[at].integer *= first + 1;
}

void join_results(std::span<const Join> joins, std::span<Scalar> into, std::span<const Scalar> later) {
  for (const Result place : {effort, is_in_doubt})
    into[place].integer = std::max(into[place].integer, later[place].integer);
  const std::int64_t end = into[end_stamp].integer;
  if (end != 0 && (later[end_stamp].integer == 0 || end < later[end_stamp].integer)) return;
  std::ranges::copy(later.first(effort), into.begin());
  if (later[failed_check].integer != 0) return;

  std::vector<bool> has_won(joins.size());
  for (std::size_t at = 0; at < joins.size(); ++at) {
    const Join& each = joins[at];
    const std::span<Scalar> own = into.subspan(first_join + (2 * at), 2);
    const std::span<const Scalar> other = later.subspan(first_join + (2 * at), 2);
    const bool is_after = other[1].integer > own[1].integer;
    if (each.kind == Join::Kind::reduction || !each.function.empty() ||
        (each.kind == Join::Kind::restarted && other[1].integer == 0)) {
      own[0] = compute(each.function.empty() ? each.op : Op::call, each.type, each.type, std::array{own[0], other[0]},
                       each.function)
                   .value();
    } else if (each.kind == Join::Kind::follower) {
      has_won[at] = has_won[each.leader];
    } else if (each.kind == Join::Kind::extremum && own[1].integer != 0 && other[1].integer != 0) {
      const std::array sides = is_after ? std::array{other[0], own[0]} : std::array{own[0], other[0]};
      has_won[at] = (compute(each.op, Type::i32, each.type, sides).value().integer != 0) == is_after;
    } else {
      has_won[at] = is_after;
    }
    if (has_won[at]) std::ranges::copy(other, own.begin());
  }
}

}  // namespace loopcast::control
