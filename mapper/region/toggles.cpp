#include "mapper/region/toggles.hpp"

#include <algorithm>

#include "mapper/ir/fold.hpp"
#include "mapper/region/uses.hpp"

namespace loopcast::control {
namespace {

using Kind = Step::Kind;
using Op = Expr::Op;

/// Whether the step is `c = f(c)`, for an f of which three applications equal one.
bool flips(const Step& step) {
  if (step.kind != Kind::assign || step.targets[0].op != Op::local) return false;
  const Expr& value = step.value;
  const auto is_cell = [&](const Expr& expr) { return same(expr, step.targets[0]); };
  if (value.op == Op::negate || value.op == Op::logical_not) return is_cell(value.operands[0]);
  if (value.op != Op::subtract && value.op != Op::bit_xor) return false;
  return !is_floating(value.type) &&
         ((is_invariant(value.operands[0]) && is_cell(value.operands[1])) ||
          (value.op == Op::bit_xor && is_cell(value.operands[0]) && is_invariant(value.operands[1])));
}

/// The number of the iteration, if a counter tells it.
std::optional<Expr> turn_of(const Residual& residual, const Step& loop) {
  for (const Counter& counter : loop.counters) {
    const Type type = residual.cells[counter.cell].type;
    if (!counter.start || counter.step.op != Op::constant || counter.step.value.integer == 0 ||
        (type != Type::i32 && type != Type::i64))
      continue;
    const Expr now = convert({.op = Op::index, .type = type, .id = counter.cell}, Type::i64);
    const Expr way = apply(Op::subtract, Type::i64, {now, convert(*counter.start, Type::i64)});
    return apply(Op::divide, Type::i64, {way, convert(counter.step, Type::i64)});
  }
  return std::nullopt;
}

/// The flips that every whole iteration makes, and that alone change their cells.
Steps flips_in(const Residual& residual, const Step& loop) {
  const std::set<int> carried = uses_of(residual, loop.body).exposed;
  std::set<int> open_jumps;
  Steps found;
  for (const Step& step : loop.body) {
    for_each_step({step}, [&](const Step& part) {
      if (part.kind == Kind::jump) open_jumps.insert(part.id);
      if (part.kind == Kind::label) open_jumps.erase(part.id);
    });
    if (!open_jumps.empty() || !flips(step) || !carried.contains(step.targets[0].id)) continue;
    const int cell = step.targets[0].id;
    std::ptrdiff_t changes = 0;
    for_each_step({loop}, [&](const Step& part) {
      changes +=
          std::ranges::count(part.counters, cell, &Counter::cell) +
          std::ranges::count_if(part.targets, [&](const Expr& each) { return each.op != Op::load && each.id == cell; });
    });
    if (changes == 1) found.push_back(step);
  }
  return found;
}

void close_in(Residual& residual, Steps& steps) {
  for (std::size_t at = 0; at < steps.size(); ++at) {
    close_in(residual, steps[at].body);
    close_in(residual, steps[at].otherwise);
    if (steps[at].kind != Kind::loop || !is_fixed(steps[at].value)) continue;
    const std::optional<Expr> turn = turn_of(residual, steps[at]);
    if (!turn || std::ranges::none_of(steps[at].body, flips)) continue;
    for (const Step& flip : flips_in(residual, steps[at])) {
      const Expr& cell = flip.targets[0];
      const Expr first{.op = Op::local, .type = cell.type, .id = static_cast<int>(residual.cells.size())};
      residual.cells.push_back({residual.cells[cell.id].name + "_at_first", cell.type});
      const auto flipped = [&](const Expr& value) {
        return rewritten(flip.value, [&](const Expr& node) { return same(node, cell) ? value : node; });
      };
      const auto is_zero = [](const Expr& value) { return apply(Op::equal, Type::i32, {value, number(Type::i64, 0)}); };
      // Two logical negations leave 1 of any other number.
      const Expr even =
          flip.value.op == Op::logical_not ? choose(is_zero(*turn), first, flipped(flipped(first))) : first;
      const Expr parity = apply(Op::remainder, Type::i64, {*turn, number(Type::i64, 2)});
      Steps& body = steps[at].body;
      body.insert(body.begin(),
                  {.place = flip.place, .targets = {cell}, .value = choose(is_zero(parity), even, flipped(first))});
      steps.insert(
          steps.begin() + static_cast<std::ptrdiff_t>(at),
          {{.kind = Kind::declare, .cells = {first.id}}, {.place = flip.place, .targets = {first}, .value = cell}});
      at += 2;
    }
  }
}

}  // namespace

void close_toggles(Residual& residual) {
  close_in(residual, residual.steps);
}

}  // namespace loopcast::control
