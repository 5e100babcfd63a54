#include "mapper/region/normal_form.hpp"

#include <algorithm>
#include <utility>

#include "mapper/ir/fold.hpp"
#include "mapper/region/address.hpp"
#include "mapper/region/inductions.hpp"
#include "mapper/region/polynomial.hpp"
#include "mapper/region/toggles.hpp"
#include "mapper/region/uses.hpp"

namespace loopcast::control {
namespace {

using Kind = Step::Kind;
using Op = Expr::Op;

/// Changes the nodes that are evaluated whenever the expression is, operands first.
Expr with_certain_changed(Expr expr, const std::function<Expr(Expr)>& change) {
  for (std::size_t at = 0; at < (is_lazy(expr) ? 1 : expr.operands.size()); ++at)
    expr.operands[at] = with_certain_changed(std::move(expr.operands[at]), change);
  return change(std::move(expr));
}

class Normaliser {
 public:
  explicit Normaliser(Residual& residual) : residual_(residual) {}

  std::vector<Preload> run() {
    for (Steps& steps = residual_.steps; steps.back().kind == Kind::label; steps.pop_back())
      residual_.exits.push_back({steps.back().id, -1});
    preload_header();
    split_condition();
    close_toggles(residual_);
    tidy(loop().body);
    close_inductions(residual_);
    for (int array = 0; array < std::ssize(residual_.arrays); ++array) carry_in_cell(array);
    keep_best_values();
    return std::move(preloads_);
  }

 private:
  Step& loop() { return *residual_.loop(); }

  /// An input in the place of a load whose element is known before the loop.
  Expr preloaded(Expr load) {
    if (load.op != Op::load) return load;
    const Element& element = residual_.elements[load.id];
    if (residual_.arrays[element.array].object < 0 || !std::ranges::all_of(element.subscripts, is_invariant))
      return load;
    Expr input = residual_.add_input(residual_.arrays[element.array].name, load.type);
    preloads_.push_back({input.id, load.id});
    return input;
  }

  /// As in `for (k = start[0]; k < start[n]; k++)`.
  void preload_header() {
    for (Step& step : residual_.steps) {
      if (step.kind == Kind::declare) continue;
      if (&step != &loop() && (step.kind != Kind::assign || !is_cell(step.targets[0]))) return;
      step.value = with_certain_changed(std::move(step.value), [&](Expr node) {
        if (node.op != Op::load) return node;
        return with_uses_changed(residual_, std::move(node), [&](Expr use) {
          const bool is_steady = use.op == Op::load && !residual_.arrays[residual_.array_of(use)].is_written;
          return is_steady ? preloaded(std::move(use)) : use;
        });
      });
    }
    for (Counter& counter : loop().counters) {
      if (!counter.start) counter.start = value_on_entry(residual_, residual_.cell_value(counter.cell));
    }
  }

  /// `i < n && a[i] != x` keeps its count, and the rest becomes an exit at the start of the body.
  void split_condition() {
    const std::vector<Expr> tests = conjuncts_of(loop().value);
    if (tests.size() == 1) return;
    Step one = loop();
    Expr counts = number(Type::i32, 1);
    Expr others = counts;
    for (const Expr& test : tests) {
      one.value = test;
      Expr& part = is_bounded(residual_, one) ? counts : others;
      part = both(std::move(part), test);
    }
    if (is_true(counts) || is_true(others)) return;
    const Step leave{.kind = Kind::jump, .place = loop().place, .id = residual_.unused_label()};
    residual_.exits.push_back({leave.id, -1});
    loop().value = std::move(counts);
    loop().body.insert(loop().body.begin(),
                       {.kind = Kind::branch, .place = leave.place, .value = std::move(others), .otherwise = {leave}});
  }

  void tidy(Steps& steps) {
    for (std::size_t at = 0; at < steps.size(); ++at) {
      take_passed_steps(steps, at);
      tidy(steps[at].body);
      tidy(steps[at].otherwise);
      if (at > 0) restore_update(steps[at - 1], steps[at]);
      if (steps[at].kind != Kind::loop) continue;
      const Steps bounds = hoisted_bounds(steps[at]);
      steps.insert(steps.begin() + static_cast<std::ptrdiff_t>(at), bounds.begin(), bounds.end());
      at += bounds.size();
    }
  }

  /// `if (c) continue; x = y;` becomes `if (!c) x = y;`.
  static void take_passed_steps(Steps& steps, std::size_t at) {
    Step& step = steps[at];
    if (step.kind != Kind::branch || step.body.size() != 1 || step.body[0].kind != Kind::jump ||
        !step.otherwise.empty())
      return;
    const auto first = steps.begin() + static_cast<std::ptrdiff_t>(at) + 1;
    const auto end = std::find_if(first, steps.end(), [](const Step& each) {
      return each.kind != Kind::assign && (each.kind != Kind::declare || !each.arrays.empty());
    });
    if (end == steps.end() || end->kind != Kind::label || end->id != step.body[0].id) return;
    step.body.clear();
    step.otherwise.assign(std::make_move_iterator(first), std::make_move_iterator(end));
    steps.erase(first, end);
  }

  /// `old = k; k = old + 1`, which comes of `k++`, gets `k = k + 1` back.
  void restore_update(const Step& first, Step& second) {
    if (first.kind != Kind::assign || second.kind != Kind::assign || !is_cell(first.targets[0]) ||
        !is_same_value(residual_, first.value, second.targets[0]) ||
        uses_of(residual_, {first}).exposed.contains(first.targets[0].id))
      return;
    second.value = with_uses_changed(residual_, second.value,
                                     [&](const Expr& use) { return same(use, first.targets[0]) ? first.value : use; });
  }

  /// `k < start[i + 1]` reads its bound once, and so the loop has a count.
  Steps hoisted_bounds(Step& inner) {
    Steps before;
    const std::set<int> varying = uses_of(residual_, {inner}).assigned;
    inner.value = with_certain_changed(std::move(inner.value), [&](Expr node) {
      bool is_steady = node.op == Op::load;
      for_each_use(residual_, node, [&](const Expr& use) {
        is_steady &=
            use.op == Op::load
                ? std::ranges::none_of(touches_of(residual_, inner.body, residual_.array_of(use)), &Touch::is_write)
                : !is_cell(use) || !varying.contains(use.id);
      });
      if (!is_steady) return node;
      Expr bound = residual_.add_cell("bound", node.type);
      before.push_back({.place = inner.place, .targets = {bound}, .value = std::move(node)});
      return bound;
    });
    return before;
  }

  /// The expression with each counter of the loop replaced.
  Expr with_counters(const Expr& expr, const std::function<Expr(const Counter&, const Expr&)>& value_of) {
    return with_uses_changed(residual_, expr, [&](const Expr& use) {
      const auto counter = std::ranges::find(loop().counters, use.id, &Counter::cell);
      return use.op == Op::index && counter != loop().counters.end() ? convert(value_of(*counter, use), use.type) : use;
    });
  }

  /// Whether the loop's own counters decide the subscripts of both, and they are equal.
  bool is_same_place(const Expr& first, const Expr& second) {
    const auto agree = [&](const Expr& one, const Expr& other) {
      const Expr start =
          with_counters(one, [](const Counter& counter, const Expr& use) { return counter.start.value_or(use); });
      return is_invariant(start) && !may_wrap(one) && !may_wrap(other) &&
             algebra_.expand(one) == algebra_.expand(other);
    };
    const Element one = residual_.elements[first.id];
    const Element other = residual_.elements[second.id];
    return std::ranges::equal(one.subscripts, other.subscripts, agree);
  }

  /// `a[i] = a[i - 1] + x` becomes `c = c + x; a[i] = c`, which may be a scan.
  void carry_in_cell(int array) {
    std::vector<Touch> touches = touches_of(residual_, loop().body, array);
    if (std::ranges::count_if(touches, &Touch::is_write) != 1 || residual_.arrays[array].object < 0) return;
    Steps& body = loop().body;
    const Step* store = std::ranges::find_if(touches, &Touch::is_write)->step;
    const auto position = std::ranges::find_if(body, [&](const Step& step) { return &step == store; }) - body.begin();
    bool may_be_passed = position == std::ssize(body);
    for_each_step({body.begin(), body.begin() + position},
                  [&](const Step& step) { may_be_passed |= step.kind == Kind::jump; });
    if (may_be_passed) return;
    const Expr target = store->targets[0];
    const Expr previous = with_counters(target, [](const Counter& counter, const Expr& use) {
      return apply(Op::subtract, use.type, {use, convert(counter.step, use.type)});
    });
    const auto load_of = [&](const Touch& touch) {
      return Expr{.op = Op::load, .type = target.type, .id = touch.element};
    };
    std::erase_if(touches, [&](const Touch& touch) { return is_same_place(load_of(touch), target); });
    if (touches.empty() ||
        !std::ranges::all_of(touches, [&](const Touch& touch) { return is_same_place(load_of(touch), previous); }))
      return;

    const Expr first = preloaded(with_counters(
        load_of(touches[0]), [](const Counter& counter, const Expr& use) { return counter.start.value_or(use); }));
    const Expr carried = residual_.add_cell(residual_.arrays[array].name, target.type);
    const Expr before = residual_.add_cell(residual_.arrays[array].name + "_before", target.type);
    residual_.cells[carried.id].initial = first;
    for (std::ptrdiff_t at = 0; at < std::ssize(body); ++at) {
      change_uses(residual_, body[at], [&](const Expr& use) {
        return residual_.array_of(use) != array || !is_same_place(use, previous) ? use
               : at <= position                                                  ? carried
                                                                                 : before;
      });
    }
    const Step update{
        .place = store->place, .targets = {carried}, .value = std::exchange(body[position].value, carried)};
    body.insert(body.begin() + position, {{.targets = {before}, .value = carried}, update});
  }

  /// `if (a[i] > a[best]) best = i` keeps `a[best]` in a cell, and so becomes an extremum with its place.
  void keep_best_values() {
    std::map<int, int> assignments;
    for_each_step(loop().body, [&](const Step& step) {
      for (const Expr& target : step.targets) assignments[is_cell(target) ? target.id : -1] += 1;
    });
    const std::set<int> carried = uses_of(residual_, loop().body).exposed;
    change_steps(loop().body, [&](Step& step) {
      if (step.kind != Kind::branch || step.value.op < Op::less || step.value.op > Op::greater_equal ||
          !step.otherwise.empty() || step.body.size() != 1 || step.body[0].kind != Kind::assign)
        return;
      const Expr place = step.body[0].targets[0];
      if (!is_cell(place) || !carried.contains(place.id) || assignments[place.id] != 1) return;
      for (const int side : {0, 1}) {
        if (keep_best_value(step, place, side)) return;
      }
    });
  }

  bool keep_best_value(Step& test, const Expr& place, int side) {
    Expr& best = test.value.operands[side];
    const Expr& candidate = test.value.operands[1 - side];
    const auto best_at = [&](const Expr& value) {
      return with_uses_changed(residual_, best, [&](const Expr& use) { return same(use, place) ? value : use; });
    };
    const std::optional<Expr> first_place = value_on_entry(residual_, place);
    bool is_steady =
        first_place && contains(best, Op::load) && is_same_value(residual_, best_at(test.body[0].value), candidate);
    for_each_use(residual_, best, [&](const Expr& use) {
      const int array = residual_.array_of(use);
      is_steady &= array < 0 ? !is_cell(use) || same(use, place)
                             : !residual_.arrays[array].is_written && residual_.arrays[array].object >= 0;
    });
    if (!is_steady) return false;
    Expr first =
        with_uses_changed(residual_, best_at(*first_place), [&](Expr use) { return preloaded(std::move(use)); });
    best = residual_.add_cell(residual_.cells[place.id].name + "_value", best.type);
    residual_.cells[best.id].initial = std::move(first);
    test.body.insert(test.body.begin(), {.place = test.place, .targets = {best}, .value = candidate});
    return true;
  }

  Residual& residual_;
  Algebra algebra_;
  std::vector<Preload> preloads_;
};

}  // namespace

std::vector<Preload> normalise(Residual& residual) {
  return Normaliser(residual).run();
}

bool has_known_turns(const Residual& residual) {
  const Step* loop = residual.loop();
  const auto has_start = [](const Counter& counter) { return counter.start.has_value(); };
  if (loop == nullptr || loop != &residual.steps.back() || loop->counters.empty() || !is_fixed(loop->value) ||
      !std::ranges::all_of(loop->counters, has_start))
    return false;
  return std::all_of(residual.steps.data(), loop, [](const Step& step) {
    return step.kind == Kind::declare ||
           (step.kind == Kind::assign && is_cell(step.targets[0]) && !contains(step.value, Op::load));
  });
}

}  // namespace loopcast::control
