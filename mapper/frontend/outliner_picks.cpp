// A pick is an integer that data chooses from a few values which counters and arguments decide, such as
// `wind[i] > 0 ? i - 1 : i`. As a subscript it is taken apart: `q[c ? i - 1 : i]` is `c ? q[i - 1] : q[i]`.
//
// A scalar keeps its pick for later subscripts. The data may change meanwhile, so its tests are held in temporaries.

#include <algorithm>

#include "mapper/frontend/outliner.hpp"
#include "mapper/ir/unwrap.hpp"

namespace loopcast::frontend {

using Op = Expr::Op;

namespace {

constexpr int most_tests = 3;  ///< on the way to one value
constexpr int most_nodes = 300;

/// The first test that C evaluates in a value that is not fixed. Null if data enters in another way.
const Expr* first_test(const Expr& integer) {
  if (gives_truth(integer)) return &integer;
  if (integer.op == Op::select) return integer.operands.data();
  if (integer.op == Op::let) return nullptr;
  const auto open = std::ranges::find_if_not(integer.operands, is_fixed);
  return open == integer.operands.end() ? nullptr : first_test(*open);
}

Expr assuming(const Expr& expr, const Expr& test, bool holds) {
  if (expr.op == Op::select && same(expr.operands[0], test)) return assuming(expr.operands[holds ? 1 : 2], test, holds);
  if (gives_truth(expr) && same(expr, test)) return number(Type::i32, holds ? 1 : 0);
  Expr result = expr;
  for (Expr& operand : result.operands) operand = assuming(operand, test, holds);
  return simplified(std::move(result));
}

bool resolves(const Expr& integer, int tests) {
  if (is_fixed(integer)) return true;
  const Expr* test = first_test(integer);
  return tests > 0 && test != nullptr && resolves(assuming(integer, *test, true), tests - 1) &&
         resolves(assuming(integer, *test, false), tests - 1);
}

/// A helper names its arguments, but they have no effects, and so can stand where they are used.
Expr without_lets(const Expr& expr) {
  return rewritten(expr, [](Expr node) { return inlined_let(std::move(node), most_nodes); });
}

}  // namespace

bool Outliner::is_pick(const Expr& integer) {
  return !is_floating(integer.type) && !is_fixed(integer) && node_count(integer) <= most_nodes &&
         resolves(integer, most_tests);
}

/// The integer with the picks of its scalars in their place, if that makes it a pick. Otherwise as it is.
Expr Outliner::with_picks(const Expr& integer) const {
  if (is_floating(integer.type) || is_fixed(integer) || node_count(integer) > most_nodes) return integer;
  Expr pick = rewritten(without_lets(integer), [&](const Expr& node) {
    const auto known = node.op == Op::load ? known_.find(outline_.references[node.id].variable) : known_.end();
    return known == known_.end() ? node : known->second;
  });
  return is_pick(pick) ? pick : integer;
}

bool Outliner::is_held(const Expr& expr) const {
  if (expr.op == Op::load) return held_.contains(outline_.references[expr.id].variable);
  return expr.op != Op::local && std::ranges::all_of(expr.operands, [&](const Expr& part) { return is_held(part); });
}

/// `path` is the condition under which C gets to this part.
Expr Outliner::with_held_tests(const Expr& pick, const Expr& path, const SourcePlace& place) {
  if (is_held(pick)) return pick;
  const Expr& test = *first_test(pick);
  const Expr holds = is_held(test) ? test : held(both(path, test), "condition", place);
  Expr then = with_held_tests(assuming(pick, test, true), both(path, holds), place);
  return choose(holds, std::move(then),
                with_held_tests(assuming(pick, test, false), both(path, negation(holds)), place));
}

Reference Outliner::with_held_tests(Reference reference) {
  for (Expr& subscript : reference.subscripts) {
    if (is_pick(subscript)) subscript = with_held_tests(subscript, number(Type::i32, 1), reference.place);
  }
  return reference;
}

std::optional<Outliner::Cases> Outliner::cases_of(const Reference& reference) {
  const auto open = std::ranges::find_if_not(reference.subscripts, is_fixed);
  const auto is_known = [](const Expr& subscript) { return is_fixed(subscript) || is_pick(subscript); };
  if (open == reference.subscripts.end() || !std::ranges::all_of(reference.subscripts, is_known)) return std::nullopt;
  Cases cases{*first_test(*open), reference, reference};
  for (Expr& subscript : cases.then.subscripts) subscript = assuming(subscript, cases.test, true);
  for (Expr& subscript : cases.otherwise.subscripts) subscript = assuming(subscript, cases.test, false);
  return cases;
}

}  // namespace loopcast::frontend
