#include "mapper/frontend/sweeps.hpp"

#include <algorithm>
#include <functional>
#include <utility>

#include "mapper/ir/fold.hpp"

namespace loopcast::frontend {
namespace {

using Op = Expr::Op;

void add_factors(const Expr& expr, std::vector<Expr>& factors) {
  const Expr& product = without_widening(expr);
  // A product of 32 unsigned bits may wrap around.
  if (product.op != Op::multiply || product.type == Type::u32) return factors.push_back(product);
  for (const Expr& operand : product.operands) add_factors(operand, factors);
}

/// How surely the factor is the length of the innermost rows: each use as a stride counts, and most if no further
/// stride multiplies it.
double weight_as_stride(const Expr& expr, const Expr& factor) {
  double weight = 0;
  for (const Expr& operand : expr.operands) weight += weight_as_stride(operand, factor);
  if (expr.op != Op::multiply || !contains(expr, Op::index)) return weight;
  const bool is_stride =
      std::ranges::any_of(expr.operands, [&](const Expr& operand) { return same(without_widening(operand), factor); });
  return (weight / 2) + (is_stride ? 1 : 0);
}

/// The extents of the loops that a sweep stands for, outermost first; none if the loop is no sweep.
std::vector<Expr> extents_of(const Outline& outline, int loop) {
  const LoopHeader& header = outline.loops[loop];
  const Expr& test = header.condition;
  if (!is_false(header.start) || !same(header.step, number(Type::i64, 1)) || test.op != Op::less) return {};
  const Expr& counter = without_widening(test.operands[0]);
  const Expr& bound = test.operands[1];
  if (counter.op != Op::index || counter.id != loop || !is_fixed(bound) || contains(bound, Op::index) ||
      is_floating(bound.type) || size_of(counter.type) < size_of(without_widening(bound).type)) {
    return {};
  }
  std::vector<Expr> factors;
  add_factors(bound, factors);
  const auto weight = [&](const Expr& factor) {
    double sum = 0;
    for (const Reference& reference : outline.references) {
      if (reference.subscripts.size() == 1) sum += weight_as_stride(reference.subscripts[0], factor);
    }
    return sum;
  };
  std::ranges::stable_sort(factors, {}, weight);
  return factors.size() > 1 && weight(factors[1]) > 0 ? factors : std::vector<Expr>{};
}

/// Whether anything outside the loop uses the value at which its counter stopped.
bool is_counter_used_later(Outline& outline, Construct& loop) {
  int uses = 0;
  const std::function<void(const Expr&)> count = [&](const Expr& expr) {
    for_each_node(expr, [&](const Expr& node) {
      uses += node.op == Op::index && node.id == loop.id ? 1 : 0;
      if (node.op == Op::load) std::ranges::for_each(outline.references[node.id].subscripts, count);
    });
  };
  const auto count_in = [&](const Construct& step) {
    count(step.value);
    if (step.kind == Construct::Kind::loop && step.id != loop.id) {
      const LoopHeader& header = outline.loops[step.id];
      for (const Expr* part : {&header.start, &header.step, &header.condition}) count(*part);
    } else if (step.kind == Construct::Kind::assign || step.kind == Construct::Kind::initialise) {
      std::ranges::for_each(outline.references[step.id].subscripts, count);
    }
  };
  for_each_step(loop.body, count_in);
  const int inside = std::exchange(uses, 0);
  for_each_step(outline.steps, count_in);
  return uses > inside;
}

void substitute(Outline& outline, int loop, const Expr& value) {
  const auto change = [&](Expr& expr) {
    expr = rewritten(std::move(expr), [&](Expr node) {
      return node.op == Op::index && node.id == loop ? convert(value, node.type) : std::move(node);
    });
  };
  for (Reference& reference : outline.references) std::ranges::for_each(reference.subscripts, change);
  for (LoopHeader& header : outline.loops) {
    for (Expr* part : {&header.start, &header.step, &header.condition}) change(*part);
  }
  for_each_step(outline.steps, [&](Construct& step) { change(step.value); });
}

}  // namespace

std::vector<Expr> split_sweeps(Outline& outline) {
  std::vector<Expr> factors;
  for_each_step(outline.steps, [&](Construct& step) {
    const std::vector<Expr> extents =
        step.kind == Construct::Kind::loop ? extents_of(outline, step.id) : std::vector<Expr>{};
    if (extents.empty() || is_counter_used_later(outline, step)) return;
    const int first = static_cast<int>(outline.loops.size());
    const Type type = outline.loops[step.id].type;
    Expr flat;
    for (int level = 0; level < std::ssize(extents); ++level) {
      const Expr counter{.op = Op::index, .type = type, .id = first + level};
      const Expr extent = convert(extents[level], type);
      outline.loops.push_back({outline.loops[step.id].counter + std::to_string(level), type, number(type, 0),
                               number(Type::i64, 1), apply(Op::less, Type::i32, {counter, extent})});
      flat = level == 0 ? counter : apply(Op::add, type, {apply(Op::multiply, type, {flat, extent}), counter});
    }
    substitute(outline, step.id, flat);
    for (int loop = static_cast<int>(outline.loops.size()) - 1; loop > first; --loop) {
      step.body = {{.kind = Construct::Kind::loop, .place = step.place, .id = loop, .body = std::move(step.body)}};
    }
    step.id = first;
    factors.insert(factors.end(), extents.begin(), extents.end());
  });
  return factors;
}

}  // namespace loopcast::frontend
