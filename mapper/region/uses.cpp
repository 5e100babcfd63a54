#include "mapper/region/uses.hpp"

#include <algorithm>
#include <array>
#include <map>
#include <utility>

#include "mapper/ir/fold.hpp"

namespace loopcast::control {
namespace {

using Kind = Step::Kind;
using Op = Expr::Op;

class UseFinder {
 public:
  explicit UseFinder(const Residual& residual) : residual_(residual) {}

  CellUses run(const Steps& steps) {
    Killed killed{std::in_place};
    walk(steps, killed);
    for (const auto& entry : at_labels_) meet(killed, entry.second);
    uses_.killed = killed.value_or(std::set<int>{});
    return std::move(uses_);
  }

 private:
  using Killed = std::optional<std::set<int>>;  ///< nothing where control cannot be

  static void meet(Killed& into, const Killed& other) {
    if (!into) into = other;
    if (into && other) std::erase_if(*into, [&](int cell) { return !other->contains(cell); });
  }

  void walk(const Steps& steps, Killed& killed) {
    for (const Step& step : steps) {
      if (step.kind == Kind::label) meet(killed, std::exchange(at_labels_[step.id], std::nullopt));
      if (!killed) continue;
      for_each_use(residual_, step, [&](const Expr& use) {
        if (is_cell(use) && !killed->contains(use.id)) uses_.exposed.insert(use.id);
      });
      killed->insert(step.cells.begin(), step.cells.end());
      for (const Counter& counter : step.counters) uses_.assigned.insert(counter.cell);
      for (const Expr& target : step.targets) {
        if (!is_cell(target)) continue;
        killed->insert(target.id);
        uses_.assigned.insert(target.id);
      }
      if (step.kind == Kind::branch || step.kind == Kind::loop) {
        Killed inside = killed;
        walk(step.body, inside);
        walk(step.otherwise, killed);
        meet(killed, inside);
      }
      if (step.kind == Kind::jump) meet(at_labels_[step.id], killed);
      if (step.kind == Kind::jump || step.kind == Kind::stop) killed.reset();
    }
  }

  const Residual& residual_;
  CellUses uses_;
  std::map<int, Killed> at_labels_;
};

/// Whether it is a sum of multiples of the loop's counters, and of terms without them.
bool is_linear(const Expr& expr, const Step& loop) {
  const auto is_free = [&](const Expr& part) {
    bool has_counter = false;
    for_each_node(part, [&](const Expr& node) {
      has_counter |= node.op == Op::index && std::ranges::count(loop.counters, node.id, &Counter::cell) > 0;
    });
    return !has_counter;
  };
  if (is_floating(expr.type)) return false;
  if (expr.op == Op::index || is_free(expr)) return true;
  const bool adds = expr.op == Op::add || expr.op == Op::subtract || expr.op == Op::negate ||
                    (expr.op == Op::cast && size_of(expr.type) >= size_of(expr.operands[0].type)) ||
                    (expr.op == Op::multiply && std::ranges::any_of(expr.operands, is_free));
  return adds && std::ranges::all_of(expr.operands, [&](const Expr& part) { return is_linear(part, loop); });
}

/// The first iteration at which a condition fails, if its sides were true integers. INT64_MAX for never.
std::optional<std::int64_t> first_failure(const Expr& test, const Step& loop, Valuation& values) {
  if (test.op == Op::logical_and) {
    const std::optional<std::int64_t> first = first_failure(test.operands[0], loop, values);
    const std::optional<std::int64_t> second = first_failure(test.operands[1], loop, values);
    return first && second ? std::min(first, second) : std::nullopt;
  }
  if (test.op < Op::less || test.op > Op::not_equal || test.op == Op::equal) return std::nullopt;
  constexpr std::int64_t largest = std::int64_t{1} << 60;
  std::array<std::int64_t, 2> margins{};  // in the first two iterations; positive while the test holds
  for (const int turn : {0, 1}) {
    if (!go_to_turn(loop, turn, values)) return std::nullopt;
    for (const int side : {0, 1}) {
      const std::optional<Scalar> known =
          is_linear(test.operands[side], loop) ? evaluate(test.operands[side], values) : std::nullopt;
      if (!known || known->integer > largest || known->integer < -largest) return std::nullopt;
      margins[turn] += (side == 0) == (test.op >= Op::greater) ? known->integer : -known->integer;
    }
    margins[turn] += test.op == Op::less_equal || test.op == Op::greater_equal ? 1 : 0;
  }
  const std::int64_t loss = margins[0] - margins[1];
  if (test.op == Op::not_equal)
    return margins[0] == 0                                                ? 0
           : loss != 0 && margins[0] % loss == 0 && margins[0] / loss > 0 ? margins[0] / loss
                                                                          : INT64_MAX;
  return margins[0] <= 0 ? 0 : loss <= 0 ? INT64_MAX : ceil_div(margins[0], loss);
}

/// The cells whose values go on growing with the iterations of a loop.
std::set<int> drifting_cells(const Step& loop, const std::function<bool(const Expr&, const std::set<int>&)>& follows,
                             const std::set<int>& carried) {
  std::set<int> drifting;
  for (const Counter& counter : loop.counters) drifting.insert(counter.cell);
  for (std::size_t count = SIZE_MAX; std::exchange(count, drifting.size()) != drifting.size();) {
    for_each_step(loop.body, [&](const Step& step) {
      for (const Counter& counter : step.counters) {
        if (carried.contains(counter.cell)) drifting.insert(counter.cell);
      }
      if (step.kind != Kind::assign || !is_cell(step.targets[0]) || is_floating(step.value.type)) return;
      const int cell = step.targets[0].id;
      const bool toggles = step.value.op == Op::subtract && step.value.operands[0].op == Op::constant;
      if (follows(step.value, drifting) || (carried.contains(cell) && !toggles && follows(step.value, {cell})))
        drifting.insert(cell);
    });
  }
  return drifting;
}

}  // namespace

CellUses uses_of(const Residual& residual, const Steps& steps) {
  return UseFinder(residual).run(steps);
}

std::vector<Touch> touches_of(const Residual& residual, const Steps& steps, int array) {
  std::vector<Touch> found;
  for_each_step(steps, [&](const Step& step) {
    for_each_use(residual, step, [&](const Expr& use) {
      if (residual.array_of(use) == array) found.push_back({use.id, false, &step});
    });
    for (const Expr& target : step.targets) {
      if (residual.array_of(target) == array) found.push_back({target.id, true, &step});
    }
  });
  return found;
}

bool go_to_turn(const Step& loop, std::int64_t turn, Valuation& values) {
  for (const Counter& counter : loop.counters) {
    const std::optional<Scalar> start = counter.start ? evaluate(*counter.start, values) : std::nullopt;
    const std::optional<Scalar> step = evaluate(counter.step, values);
    std::int64_t now = 0;
    if (!start || !step || __builtin_mul_overflow(turn, step->integer, &now) ||
        __builtin_add_overflow(now, start->integer, &now))
      return false;
    values.counters[counter.cell] = now;
  }
  return true;
}

std::optional<std::int64_t> turns_of(const Residual& residual, const Step& loop, Valuation values) {
  const std::optional<std::int64_t> turns =
      loop.counters.empty() ? std::nullopt : first_failure(loop.value, loop, values);
  if (!turns || *turns == INT64_MAX) return std::nullopt;
  // Where C's integers wrap around, the ends disagree with the true ones.
  for (const std::int64_t turn : {std::max<std::int64_t>(0, *turns - 1), *turns}) {
    const std::optional<Scalar> holds = go_to_turn(loop, turn, values) ? evaluate(loop.value, values) : std::nullopt;
    if (!holds || (holds->integer != 0) != (turn < *turns)) return std::nullopt;
    for (const auto& [cell, value] : values.counters) {
      if (turn < *turns && number(residual.cells[cell].type, value).value.integer != value) return std::nullopt;
    }
  }
  return turns;
}

namespace {

/// A loop that starts where data says, and steps through an array, is taken to go through it once in all its `runs`. So
/// do those over the entries of compressed rows.
double guess_turns(const Residual& residual, const Step& loop, double runs) {
  for (const Counter& counter : loop.counters) {
    for (const Element& element : residual.elements) {
      const std::vector<Expr>& extents = residual.arrays[element.array].extents;
      if (counter.start || extents.size() != 1 || extents[0].op != Op::constant) continue;
      const Expr* subscript = element.subscripts.data();
      while (subscript->op == Op::cast) subscript = subscript->operands.data();
      const auto length = static_cast<double>(extents[0].value.integer);
      if (is_cell(*subscript) && subscript->id == counter.cell && runs > 1 && length >= runs) return length / runs;
    }
  }
  return guessed_turns;
}

Work work_in(const Residual& residual, const Steps& steps, Valuation values, double runs) {
  Work work;
  const auto add = [&](const Work& part, double times) {
    work.operations += times * part.operations;
    work.is_guess |= part.is_guess;
  };
  for (const Step& step : steps) {
    if (step.kind == Kind::assign || step.kind == Kind::complex) {
      if (!is_fixed(step.value) || step.targets[0].op == Op::load) work.operations += node_count(step.value);
    } else if (step.kind == Kind::branch) {
      add(work_in(residual, step.body, values, runs), 1);
      add(work_in(residual, step.otherwise, values, runs), 1);
    } else if (step.kind == Kind::loop) {
      const std::optional<std::int64_t> turns = turns_of(residual, step, values);
      go_to_turn(step, turns.value_or(0) / 2, values);
      const double times = turns ? static_cast<double>(*turns) : guess_turns(residual, step, runs);
      const Work each = work_in(residual, step.body, values, runs * times);
      add({each.operations + 1, each.is_guess || !turns}, times);
    }
  }
  return work;
}

}  // namespace

Work work_of(const Residual& residual, const Steps& steps, Valuation values) {
  return work_in(residual, steps, std::move(values), 1);
}

Structure structure_of(const Residual& residual) {
  Structure structure;
  const Step* loop = residual.loop();
  if (loop == nullptr) return structure;
  // A remainder or a test of a counter comes round again.
  const std::function<bool(const Expr&, const std::set<int>&)> follows = [&](const Expr& expr,
                                                                             const std::set<int>& cells) {
    if (is_cell(expr)) return cells.contains(expr.id);
    const auto any = [&](const std::vector<Expr>& parts) {
      return std::ranges::any_of(parts, [&](const Expr& part) { return follows(part, cells); });
    };
    if (expr.op == Op::load) return any(residual.elements[expr.id].subscripts);
    const bool recurs = gives_truth(expr) || expr.op == Op::bit_xor ||
                        ((expr.op == Op::remainder || expr.op == Op::bit_and) && expr.operands[1].op == Op::constant);
    return !recurs && any(expr.operands);
  };
  const std::set<int> drifting = drifting_cells(
      *loop, follows, uses_of(residual, {Step{.kind = Kind::loop, .value = loop->value, .body = loop->body}}).exposed);

  const auto is_tested = [&](int cell) {
    bool is_found = false;
    for_each_node(loop->value, [&](const Expr& node) { is_found |= is_cell(node) && node.id == cell; });
    return is_found;
  };
  bool moves_on = false;
  bool sweeps = false;
  const std::function<void(const Steps&, int)> walk = [&](const Steps& steps, int depth) {
    for (const Step& step : steps) {
      structure.nests += step.kind == Kind::loop && depth == 0 ? 1 : 0;
      structure.statements +=
          !step.targets.empty() && (!is_fixed(step.value) || step.targets[0].op == Op::load) ? 1 : 0;
      if (depth == 0 && step.kind == Kind::assign && is_cell(step.targets[0]) && is_tested(step.targets[0].id)) {
        const Op op = step.value.op;
        structure.is_geometric |=
            (op == Op::multiply || op == Op::divide || op == Op::shift_left || op == Op::shift_right) &&
            follows(step.value, {step.targets[0].id});
      }
      // Each sweep must come back to the elements that it writes.
      for (const Expr& target : step.targets) {
        if (depth == 0 || target.op != Op::load || residual.arrays[residual.elements[target.id].array].object < 0)
          continue;
        (follows(target, drifting) ? moves_on : sweeps) = true;
      }
      walk(step.body, depth + (step.kind == Kind::loop ? 1 : 0));
      walk(step.otherwise, depth);
    }
  };
  walk(loop->body, 0);
  bool reads_on = false;
  bool reads_again = false;
  for_each_step(loop->body, [&](const Step& inner) {
    for_each_step(inner.kind == Kind::loop ? inner.body : Steps{}, [&](const Step& step) {
      for_each_use(residual, step, [&](const Expr& use) {
        if (use.op != Op::load || residual.arrays[residual.elements[use.id].array].object < 0) return;
        // `source[t]` is one number for the whole sweep.
        const bool is_row = follows(use, drifting) &&
                            std::ranges::any_of(residual.elements[use.id].subscripts, [&](const Expr& subscript) {
                              bool varies = false;
                              for_each_node(subscript, [&](const Expr& node) {
                                varies |=
                                    node.op == Op::load ||
                                    (is_cell(node) && std::ranges::count(loop->counters, node.id, &Counter::cell) == 0);
                              });
                              return varies;
                            });
        (is_row ? reads_on : reads_again) = true;
      });
    });
  });
  structure.repeats_sweeps = !moves_on && !reads_on && (sweeps || (reads_again && loop->counters.empty()));
  return structure;
}

}  // namespace loopcast::control
