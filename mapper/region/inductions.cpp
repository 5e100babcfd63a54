#include "mapper/region/inductions.hpp"

#include <algorithm>
#include <set>

#include "mapper/ir/fold.hpp"
#include "mapper/region/address.hpp"
#include "mapper/region/polynomial.hpp"
#include "mapper/region/uses.hpp"

namespace loopcast::control {
namespace {

using Kind = Step::Kind;
using Op = Expr::Op;

constexpr int most_nodes = 100;

class InductionFinder {
 public:
  InductionFinder(const Residual& residual, const Step& loop)
      : residual_(residual), loop_(loop), varying_(uses_of(residual, loop.body).assigned) {}

  Inductions run() {
    walk(loop_.body, true, false);
    Inductions found;
    for (const Counter& counter : loop_.counters) {
      varying_.insert(counter.cell);
      if (!may_wrap(cell_value(counter.cell))) growths_[counter.cell] = algebra_.expand(counter.step);
    }
    for (const auto& [cell, value] : values_) {
      if (!value || may_wrap(cell_value(cell))) continue;
      Polynomial growth = algebra_.expand(*value);
      add_multiple(growth, algebra_.expand(cell_value(cell)), {}, -1);
      if (is_invariant(algebra_.expression(growth)))
        found.growths[cell] = algebra_.expression(growths_[cell] = std::move(growth));
    }
    for (const auto& [place, subscript] : subscripts_) {
      if (const std::optional<Polynomial> slope = slope_of(subscript))
        found.subscripts[place] = {algebra_.expression(algebra_.expand(subscript)), algebra_.expression(*slope)};
    }
    found.turns = turns();
    return found;
  }

  /// Whether a jump may end the loop early.
  [[nodiscard]] bool may_leave() const { return !jumps_.empty(); }

 private:
  [[nodiscard]] Expr cell_value(int cell) const { return residual_.cell_value(cell); }

  [[nodiscard]] bool is_invariant(const Expr& expr) const {
    bool varies = false;
    for_each_node(expr, [&](const Expr& node) { varies |= is_cell(node) && varying_.contains(node.id); });
    return !varies;
  }

  /// Its value at this point of the body, if that is an exact function of the cells at the start of the iteration.
  [[nodiscard]] std::optional<Expr> now(const Expr& expr) const {
    bool is_known = !is_floating(expr.type) && !may_wrap(expr);
    const Expr value = rewritten(expr, [&](Expr node) {
      is_known &=
          node.op != Op::load && !((node.op == Op::divide || node.op == Op::remainder) && !is_true(node.operands[1]));
      if (!is_cell(node)) return node;
      const auto known = values_.find(node.id);
      if (known == values_.end()) return cell_value(node.id);
      is_known &= known->second.has_value();
      return known->second ? convert(*known->second, node.type) : node;
    });
    return is_known && node_count(value) <= most_nodes ? std::optional(value) : std::nullopt;
  }

  void note_subscripts(const Expr& expr) {
    for (const Expr& operand : expr.operands) {
      note_subscripts(operand);
      if (is_lazy(expr) && is_fixed(operand)) break;
    }
    if (expr.op != Op::load) return;
    for (int dimension = 0; const Expr& subscript : residual_.elements[expr.id].subscripts) {
      note_subscripts(subscript);
      if (const std::optional<Expr> value = now(subscript)) subscripts_.emplace(std::pair(expr.id, dimension), *value);
      ++dimension;
    }
  }

  void pass_inner_loop(const Step& loop, bool is_certain) {
    InductionFinder finder(residual_, loop);
    const Inductions inner = finder.run();
    const std::optional<Expr> count =
        inner.turns && is_certain && !finder.may_leave() ? now_exactly(*inner.turns) : std::nullopt;
    std::map<int, std::optional<Expr>> after;
    for (const int cell : finder.varying_) {
      const std::optional<Expr> before = now(cell_value(cell));
      const std::optional<Expr> growth =
          inner.growths.contains(cell) ? now_exactly(inner.growths.at(cell)) : std::nullopt;
      const Expr zero = number(Type::i64, 0);
      after[cell] =
          count && before && growth && loop.value.op != Op::not_equal && loop.value.operands[0].type != Type::u64
              ? std::optional(
                    sum(convert(*before, Type::i64),
                        product(*growth, choose(apply(Op::greater, Type::i32, {*count, zero}), *count, zero))))
              : std::nullopt;
    }
    for (auto& [cell, value] : after) values_[cell] = std::move(value);
    jumps_.insert(finder.jumps_.begin(), finder.jumps_.end());
  }

  /// The same as `now`, multiplied out.
  std::optional<Expr> now_exactly(const Expr& expr) {
    const std::optional<Expr> value = now(expr);
    return value ? std::optional(algebra_.expression(algebra_.expand(*value))) : std::nullopt;
  }

  void walk(const Steps& steps, bool is_certain, bool may_be_at_edge) {
    for (const Step& step : steps) {
      if (step.kind == Kind::jump) jumps_.insert(step.id);
      if (step.kind == Kind::label) jumps_.erase(step.id);
      if (step.kind == Kind::loop) {
        pass_inner_loop(step, is_certain && jumps_.empty());
        continue;
      }
      if (!may_be_at_edge) note_subscripts(step.value);
      for (const Expr& target : step.targets) {
        if (!may_be_at_edge) note_subscripts(target);
        if (is_cell(target)) values_[target.id] = is_certain && jumps_.empty() ? now(step.value) : std::nullopt;
      }
      for (const Steps* arm : {&step.body, &step.otherwise}) walk(*arm, false, may_be_at_edge || is_fixed(step.value));
    }
  }

  /// By how much it grows in an iteration, if that is always the same.
  std::optional<Polynomial> slope_of(const Expr& expr) {
    Polynomial slope;
    for (const auto& [factors, coefficient] : algebra_.expand(expr)) {
      Monomial rest = factors;
      const auto varies = [&](int factor) { return !is_invariant(algebra_.factor(factor)); };
      if (std::erase_if(rest, varies) == 0) continue;
      const Expr& moving = algebra_.factor(*std::ranges::find_if(factors, varies));
      if (rest.size() + 1 != factors.size() || !is_cell(moving) || !growths_.contains(moving.id)) return std::nullopt;
      add_multiple(slope, growths_.at(moving.id), rest, coefficient);
    }
    return slope;
  }

  std::optional<Expr> turns() {
    const Expr& test = loop_.value;
    values_.clear();
    if (test.op < Op::less || test.op > Op::not_equal || test.op == Op::equal) return std::nullopt;
    const std::optional<Expr> low = now(test.operands[test.op == Op::greater || test.op == Op::greater_equal ? 1 : 0]);
    const std::optional<Expr> high = now(test.operands[test.op == Op::greater || test.op == Op::greater_equal ? 0 : 1]);
    if (!low || !high) return std::nullopt;
    const Expr wide_low = convert(*low, Type::i64);
    const Expr wide_high = convert(*high, Type::i64);
    const bool is_closed = test.op == Op::less_equal || test.op == Op::greater_equal;
    Expr margin = sum(apply(Op::subtract, Type::i64, {wide_high, wide_low}), number(Type::i64, is_closed ? 1 : 0));
    const std::optional<Polynomial> slope = slope_of(margin);
    if (!slope || slope->size() != 1 || !slope->begin()->first.empty()) return std::nullopt;
    const std::int64_t loss = -slope->begin()->second;
    margin = algebra_.expression(algebra_.expand(margin));
    if (test.op == Op::not_equal)
      return std::abs(loss) == 1 ? std::optional(product(margin, number(Type::i64, loss))) : std::nullopt;
    // An unsigned side must not pass zero, so it may only rise, and a vast one does not count as negative.
    if (loss <= 0 || (low->type == Type::u64 && slope_of(wide_high) != Polynomial{})) return std::nullopt;
    const Expr count =
        apply(Op::divide, Type::i64, {sum(margin, number(Type::i64, loss - 1)), number(Type::i64, loss)});
    if (low->type != Type::u64) return loss == 1 ? margin : count;
    const Expr zero = number(Type::i64, 0);
    return choose(apply(Op::less, Type::i32, {wide_low, zero}), zero, loss == 1 ? margin : count);
  }

  const Residual& residual_;
  const Step& loop_;
  std::set<int> varying_;
  Algebra algebra_;
  std::map<int, std::optional<Expr>> values_;  ///< of the cells that have been assigned; nothing if it is not known
  std::set<int> jumps_;                        ///< the labels to which control may be on its way
  std::map<std::pair<int, int>, Expr> subscripts_;
  std::map<int, Polynomial> growths_;
};

}  // namespace

Inductions inductions_of(const Residual& residual, const Step& loop) {
  return InductionFinder(residual, loop).run();
}

bool is_bounded(const Residual& residual, const Step& loop) {
  Step one = loop;
  return std::ranges::any_of(conjuncts_of(loop.value), [&](const Expr& test) {
    one.value = test;
    return (!loop.counters.empty() && is_fixed(test) && contains(test, Op::index)) ||
           inductions_of(residual, one).turns.has_value();
  });
}

std::optional<Expr> value_on_entry(const Residual& residual, const Expr& expr) {
  std::map<int, std::optional<Expr>> assigned;
  const auto now = [&](const Expr& value) {
    const Expr known = rewritten(value, [&](Expr node) {
      if (!is_cell(node)) return node;
      return (assigned.contains(node.id) ? assigned.at(node.id) : residual.cells[node.id].initial).value_or(node);
    });
    return is_invariant(known) ? std::optional(known) : std::nullopt;
  };
  for (const Step& step : residual.steps) {
    if (&step == residual.loop()) break;
    for (const int cell : uses_of(residual, {step}).assigned)
      assigned[cell] = step.kind == Kind::assign ? now(step.value) : std::nullopt;
  }
  return now(expr);
}

void close_inductions(Residual& residual) {
  Step& loop = *residual.loop();
  const Inductions found = inductions_of(residual, loop);
  const std::optional<Expr> turns = found.turns && (loop.counters.empty() || !is_fixed(loop.value))
                                        ? value_on_entry(residual, *found.turns)
                                        : std::nullopt;
  const std::set<int> carried = uses_of(residual, loop.body).exposed;
  const Expr turn{.op = Op::index, .type = Type::i64, .id = static_cast<int>(residual.cells.size())};
  Steps closed;
  for (const auto& [id, growth] : found.growths) {
    const std::optional<Expr> first = value_on_entry(residual, residual.cell_value(id));
    const std::optional<Expr> slope = value_on_entry(residual, growth);
    if (!carried.contains(id) || !first || !slope) continue;
    closed.push_back({.targets = {residual.cell_value(id)},
                      .value = convert(sum(convert(*first, Type::i64), product(*slope, turn)), first->type)});
  }
  if (closed.empty() && !turns) return;
  loop.body.insert(loop.body.begin(), closed.begin(), closed.end());
  if (turns) loop.value = apply(Op::less, Type::i32, {turn, *turns});
  loop.counters.push_back({turn.id, number(Type::i64, 1), number(Type::i64, 0)});
  residual.steps.insert(residual.steps.begin(),
                        {.targets = {residual.add_cell("turn", Type::i64)}, .value = number(Type::i64, 0)});
}

}  // namespace loopcast::control
