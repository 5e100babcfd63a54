// Integers that a loop's body carries from one iteration to the next, but whose values follow from the counter.
//
// The body is run once on trial, with an unknown for the value that each has at its start. One that ends as
// `unknown + c`, with c the same in all iterations, is an induction variable: `start + turns * c`. One that ends as
// f(counter) trails the counter: `counter == first ? start : f(counter - step)`.

#include <algorithm>
#include <utility>

#include "mapper/frontend/limits.hpp"
#include "mapper/frontend/outliner.hpp"
#include "mapper/ir/fold.hpp"

namespace loopcast::frontend {

using Kind = Node::Kind;
using Op = Expr::Op;

namespace {

Expr wide(Op op, const Expr& left, const Expr& right) {
  const bool is_test = op >= Op::less;
  return apply(op, is_test ? Type::i32 : Type::i64, {convert(left, Type::i64), convert(right, Type::i64)});
}

template <class Test>
bool any_part(const Expr& expr, const Test& test) {
  return test(expr) || std::ranges::any_of(expr.operands, [&](const Expr& part) { return any_part(part, test); });
}

Expr replaced(const Expr& expr, Op op, int id, const Expr& value) {
  return rewritten(expr,
                   [&](const Expr& node) { return node.op == op && node.id == id ? convert(value, node.type) : node; });
}

/// The c for which the expression is `unknown + c`, modulo the width of the unknown. It may still hold the unknown.
std::optional<Expr> growth_of(const Expr& expr, const Expr& unknown) {
  if (same(expr, unknown)) return number(Type::i64, 0);
  if (is_floating(expr.type) || size_of(expr.type) < size_of(unknown.type)) return std::nullopt;
  if (expr.op == Op::cast) return growth_of(expr.operands[0], unknown);
  for (int side = 0; side < (expr.op == Op::add ? 2 : expr.op == Op::subtract ? 1 : 0); ++side) {
    if (const std::optional<Expr> growth = growth_of(expr.operands[side], unknown))
      return wide(expr.op, *growth, expr.operands[1 - side]);
  }
  return std::nullopt;
}

}  // namespace

Expr Outliner::turns_of(int loop) const {
  const LoopHeader& header = outline_.loops[loop];
  return wide(Op::divide, wide(Op::subtract, {.op = Op::index, .type = header.type, .id = loop}, header.start),
              header.step);
}

/// Nothing if the node does not touch the variable.
std::optional<bool> Outliner::is_read_first(const Node& node, int variable) const {
  const auto is_it = [&](const Node& location) {
    const auto found = location.kind == Kind::variable ? locations_.find(location.id) : locations_.end();
    return found != locations_.end() && found->second.variable == variable;
  };
  if ((node.kind == Kind::assign || node.kind == Kind::postfix) && is_it(node.children[0])) {
    return any_node(node.children[1], [&](const Node& part) { return part.kind == Kind::old_value || is_it(part); });
  }
  if (is_it(node)) return true;
  for (const Node& child : node.children) {
    if (const std::optional<bool> answer = is_read_first(child, variable)) return answer;
  }
  return std::nullopt;
}

/// What is known on all ways to the end of the body. It leaves no trace.
Outliner::Known Outliner::after_an_iteration(const Node& body, const Known& at_start) {
  const Known known = known_;
  const auto locations = locations_;
  const auto tables = tables_;
  const auto held = held_;
  const std::tuple counts(outline_.variables.size(), outline_.references.size(), outline_.loops.size());
  std::vector<Known> ends;
  std::vector<Known>* const outer = std::exchange(continues_, &ends);
  known_.insert(at_start.begin(), at_start.end());
  ++frame_.open_loops;
  collect([&] {
    if (!is_false(statement(body))) ends.push_back(known_);
  });
  --frame_.open_loops;
  continues_ = outer;
  std::tie(known_, locations_, tables_, held_) = std::tie(known, locations, tables, held);
  outline_.variables.resize(std::get<0>(counts));
  outline_.references.resize(std::get<1>(counts));
  outline_.loops.resize(std::get<2>(counts));

  Known common = ends.empty() ? Known{} : ends[0];
  std::erase_if(common, [&](const auto& entry) {
    return !at_start.contains(entry.first) || !is_fixed(entry.second) ||
           std::ranges::any_of(ends, [&](const Known& end) {
             return !end.contains(entry.first) || !same(end.at(entry.first), entry.second);
           });
  });
  return common;
}

/// By variable, its value at the start of an iteration. `before` is what was known ahead of the loop.
Outliner::Known Outliner::closed_forms(const Node& body, int loop, const Known& before) {
  // Unknowns are arguments with negative positions. Those of outer loops come first.
  const int first_unknown = -unknowns_ - 1;
  Known unknowns;
  for (const auto& [variable, start] : before) {
    if (!known_.contains(variable) && !is_floating(start.type) && is_fixed(start) &&
        is_read_first(body, variable) == true)
      unknowns[variable] = {.op = Op::argument, .type = start.type, .id = -++unknowns_};
  }
  // Each level of trials doubles the work.
  if (unknowns.empty() || operations_ > max_operations / 8) return {};
  Known ends = after_an_iteration(body, unknowns);

  const LoopHeader& header = outline_.loops[loop];
  const Expr counter{.op = Op::index, .type = header.type, .id = loop};
  const auto follows_loops = [&](const Expr& expr, int from) {
    return any_part(expr, [&](const Expr& part) {
      return (part.op == Op::index && part.id >= from) || (part.op == Op::argument && part.id <= first_unknown);
    });
  };
  Known forms;
  for (std::size_t count = SIZE_MAX; std::exchange(count, forms.size()) != forms.size();) {
    for (const auto& [variable, end] : ends) {
      if (forms.contains(variable)) continue;
      const Expr& start = before.at(variable);
      const std::optional<Expr> growth = growth_of(end, unknowns.at(variable));
      Expr form;
      if (growth && !follows_loops(*growth, loop)) {
        form = convert(wide(Op::add, start, wide(Op::multiply, turns_of(loop), *growth)), start.type);
      } else if (!follows_loops(end, loop + 1)) {
        form = choose(wide(Op::equal, counter, header.start), start,
                      replaced(end, Op::index, loop, wide(Op::subtract, counter, header.step)));
      } else {
        continue;
      }
      if (!is_worth_knowing(form)) continue;
      forms[variable] = form;
      for (auto& other : ends) other.second = replaced(other.second, Op::argument, unknowns.at(variable).id, form);
    }
  }
  return forms;
}

/// Where the header tells the number of iterations, the value does without the counter. It may then be the growth of
/// an induction variable of the loop around.
Expr Outliner::after_loop(const Expr& value, int loop) const {
  const LoopHeader& header = outline_.loops[loop];
  const Expr& test = header.condition;
  if (test.op < Op::less || test.op > Op::greater_equal || header.step.op != Op::constant) return value;
  const Expr& counter = without_widening(test.operands[0]);
  const Expr& bound = test.operands[1];
  const std::int64_t step = header.step.value.integer;
  const bool goes_up = test.op == Op::less || test.op == Op::less_equal;
  const bool is_strict = test.op == Op::less || test.op == Op::greater;
  const auto is_counter = [&](const Expr& part) { return part.op == Op::index && part.id == loop; };
  const bool cannot_wrap = counter.type == bound.type && (size_of(counter.type) >= 4) &&
                           (is_signed_integer(counter.type) || (step == 1 && test.op == Op::less));
  if (!is_counter(counter) || any_part(bound, is_counter) || !is_fixed(bound) || !cannot_wrap || step == 0 ||
      goes_up != (step > 0))
    return value;
  const Expr distance = goes_up ? wide(Op::subtract, bound, header.start) : wide(Op::subtract, header.start, bound);
  const Expr size = number(Type::i64, std::abs(step));
  Expr trips = wide(Op::add, distance, number(Type::i64, std::abs(step) - (is_strict ? 1 : 0)));
  if (std::abs(step) > 1) trips = wide(Op::divide, trips, size);
  const Expr runs = apply(test.op, Type::i32, {convert(header.start, bound.type), bound});
  const Expr turns = turns_of(loop);
  const Expr all = choose(runs, trips, number(Type::i64, 0));
  return replaced(rewritten(value, [&](const Expr& node) { return same(node, turns) ? all : node; }), Op::index, loop,
                  wide(Op::add, header.start, wide(Op::multiply, all, header.step)));
}

}  // namespace loopcast::frontend
