#include "mapper/frontend/switches.hpp"

#include <algorithm>

#include "mapper/ir/fold.hpp"

namespace loopcast::frontend {
namespace {

using Op = Expr::Op;

bool is_logic(const Expr& expr) {
  return expr.op == Op::logical_not || expr.op == Op::logical_and || expr.op == Op::logical_or;
}

void visit_tests(Expr& condition, const AffineVisitor& visit) {
  if (is_fixed(condition)) return visit(condition, true, nullptr);
  if (!is_logic(condition)) return;
  for (Expr& operand : condition.operands) visit_tests(operand, visit);
}

/// Within a value, only the tests that decide whether something is read count.
void visit_value(Expr& value, const AffineVisitor& visit) {
  if (!contains(value, Op::load)) return;
  if (value.op == Op::select || value.op == Op::logical_and || value.op == Op::logical_or)
    visit_tests(value.operands[0], visit);
  for (Expr& operand : value.operands) visit_value(operand, visit);
}

/// Visits the outermost tests of the arguments alone. A negation is not one, so that an `else` needs no other.
void visit_switches(Expr& expr, bool is_test, const std::function<void(Expr&)>& visit) {
  is_test = is_test || gives_truth(expr);
  if (is_test && expr.op != Op::logical_not && is_fixed(expr) && !contains(expr, Op::index)) {
    if (contains(expr, Op::argument)) visit(expr);
    return;
  }
  for (Expr& operand : expr.operands)
    visit_switches(operand, is_logic(expr) || (expr.op == Op::select && &operand == expr.operands.data()), visit);
}

int number_of(const Outline& outline, const Expr& test) {
  const auto is_it = [&](const Expr& each) { return same(each, both(number(Type::i32, 1), test)); };
  return static_cast<int>(std::ranges::find_if(outline.switches, is_it) - outline.switches.begin());
}

}  // namespace

void for_each_affine(Outline& outline, const AffineVisitor& visit) {
  for (LoopHeader& header : outline.loops) {
    for (Expr* part : {&header.start, &header.step, &header.condition})
      visit(*part, part == &header.condition, nullptr);
  }
  for (Reference& reference : outline.references) {
    for (Expr& subscript : reference.subscripts)
      visit(subscript, false, &subscript == reference.subscripts.data() ? &reference : nullptr);
  }
  for_each_step(outline.steps, [&](Construct& step) {
    if (step.kind == Construct::Kind::when) visit_tests(step.value, visit);
    visit_value(step.value, visit);
  });
}

void find_switches(Outline& outline) {
  for_each_affine(outline, [&](Expr& expr, bool is_test, const Reference*) {
    visit_switches(expr, is_test, [&](const Expr& test) {
      if (number_of(outline, test) == std::ssize(outline.switches))
        outline.switches.push_back(both(number(Type::i32, 1), test));
    });
  });
}

void hide_switches(Outline& outline) {
  for_each_affine(outline, [](Expr& expr, bool is_test, const Reference*) {
    visit_switches(expr, is_test, [](Expr& test) { test = {.op = Op::index}; });
  });
}

void settle_switches(Outline& outline, const KnownArguments& known) {
  if (known.empty() || outline.switches.empty()) return;
  for_each_affine(outline, [&](Expr& expr, bool is_test, const Reference*) {
    visit_switches(expr, is_test, [&](Expr& test) {
      const auto outcome = known.find(outline.positions() + number_of(outline, test));
      if (outcome != known.end()) test = number(Type::i32, outcome->second);
    });
    expr = rewritten(std::move(expr), std::identity{});
  });
  for_each_step(outline.steps, [](Construct& step) { step.value = rewritten(std::move(step.value), std::identity{}); });
}

}  // namespace loopcast::frontend
