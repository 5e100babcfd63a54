#include "mapper/region/elimination.hpp"

#include <algorithm>
#include <array>
#include <utility>

#include "mapper/ir/fold.hpp"
#include "mapper/region/address.hpp"
#include "mapper/region/inductions.hpp"
#include "mapper/region/polynomial.hpp"
#include "mapper/region/propagation.hpp"
#include "mapper/region/shares.hpp"
#include "mapper/region/sweep_log.hpp"
#include "mapper/region/uses.hpp"

namespace loopcast::control {
namespace {

using Kind = Step::Kind;
using Op = Expr::Op;

Polynomial difference(Polynomial first, const Polynomial& second) {
  add_multiple(first, second, {}, -1);
  return first;
}

Expr is_below(Expr first, Expr second) {
  return apply(Op::less, Type::i32, {std::move(first), std::move(second)});
}

Expr minus(Expr first, Expr second) {
  return apply(Op::subtract, Type::i64, {std::move(first), std::move(second)});
}

class EliminationFinder {
 public:
  EliminationFinder(const Residual& normal, int dimension, FloatMode mode)
      : result_{.rest = normal, .whole = normal, .dimension = dimension}, residual_(result_.panel), mode_(mode) {}

  std::optional<Elimination> run() {
    find_matrices();
    if (!pivot_ || !are_others_small()) return std::nullopt;
    result_.pivot = algebra_.expression(*pivot_);
    residual_ = result_.whole;
    panel_first_ = residual_.add_input("panel_first", Type::i64);
    panel_end_ = residual_.add_input("panel_end", Type::i64);
    step_ = minus(result_.pivot, residual_.add_input("block_first", Type::i64));
    result_.first_input = panel_first_.id;
    labels_ = residual_.unused_label();
    const Step loop = *residual_.loop();
    if (!rewrite(residual_.loop()->body, {loop}) || !has_additions_) return std::nullopt;
    const CellUses uses = uses_of(result_.whole, loop.body);
    for (int cell = 0; cell < std::ssize(result_.whole.cells); ++cell) {
      const Cell& each = result_.whole.cells[cell];
      if (each.is_output) result_.joins.push_back({cell, each.type});
      if (uses.assigned.contains(cell) && (each.is_output || uses.exposed.contains(cell)))
        result_.carried.push_back(cell);
    }
    return std::move(result_);
  }

 private:
  [[nodiscard]] bool is_own_counter(int cell) const {
    return std::ranges::count(result_.whole.loop()->counters, cell, &Counter::cell) > 0;
  }

  /// The one counter of an inner loop that a column follows, -1 for none, and nothing if it is no such column.
  std::optional<int> sweep_counter(const Expr& subscript) {
    if (!is_fixed(subscript) || may_wrap(subscript)) return std::nullopt;
    int counter = -1;
    for (const auto& [factors, coefficient] : algebra_.expand(subscript)) {
      if (is_invariant(algebra_.expression({{factors, 1}}))) continue;
      const Expr& factor = algebra_.factor(factors[0]);
      if (factors.size() > 1 || factor.op != Op::index || coefficient != 1) return std::nullopt;
      if (!is_own_counter(factor.id) && std::exchange(counter, factor.id) >= 0) return std::nullopt;
    }
    return counter;
  }

  /// What multiplies a varying factor of a flat subscript, such as the `lda` of `a[i * lda + j]`.
  std::vector<Polynomial> row_lengths(const Residual& residual, const std::set<int>& elements) {
    std::set<Polynomial> lengths;
    for (const int element : elements) {
      std::map<Monomial, Polynomial> by_factor;
      for (const auto& [factors, coefficient] : algebra_.expand(residual.elements[element].subscripts[0])) {
        std::array<Monomial, 2> parts;
        for (const int each : factors) parts[is_invariant(algebra_.factor(each)) ? 1 : 0].push_back(each);
        if (parts[0].size() == 1) by_factor[parts[0]][parts[1]] = coefficient;
      }
      for (const auto& entry : by_factor) lengths.insert(entry.second);
    }
    lengths.erase({{{}, 1}});
    // The diagonal has a longer step than the rows.
    std::vector<Polynomial> sorted(lengths.begin(), lengths.end());
    std::ranges::stable_sort(sorted, {}, [](const Polynomial& each) { return each.contains({}) ? each.at({}) : 0; });
    return sorted;
  }

  bool split_into_rows(Residual& residual, int array, const std::set<int>& elements, const Polynomial& length) {
    for (const int element : elements) {
      std::vector<Expr>& subscripts = residual.elements[element].subscripts;
      if (may_wrap(subscripts[0])) return false;
      Polynomial column = algebra_.expand(subscripts[0]);
      const Polynomial row = quotient(column, length);
      for (const auto& [factors, coefficient] : row) add_multiple(column, length, factors, -coefficient);
      subscripts = {algebra_.expression(row), algebra_.expression(column)};
    }
    residual.arrays[array].extents.push_back(algebra_.expression(length));
    residual.arrays[array].is_split = true;
    return true;
  }

  /// Takes the array as a matrix if each of its columns is the pivot's or a sweep's.
  bool take_matrix(Residual residual, int array, const std::set<int>& elements) {
    std::optional<Polynomial> pivot = pivot_;
    Elimination::Matrix matrix{array};
    for (const int element : elements) {
      const Expr& column = residual.elements[element].subscripts[result_.dimension];
      const std::optional<int> counter = sweep_counter(column);
      if (!counter) return false;
      if (*counter >= 0) continue;
      if (is_invariant(column) || (pivot && *pivot != algebra_.expand(column))) return false;
      pivot = algebra_.expand(column);
      matrix.has_pivots = true;
    }
    pivot_ = std::move(pivot);
    residual.arrays[array].is_cut_across_cells = true;
    result_.whole = std::move(residual);
    result_.matrices.push_back(std::move(matrix));
    return true;
  }

  void find_matrices() {
    for (int id = 0; id < std::ssize(result_.whole.arrays); ++id) {
      const Array array = result_.whole.arrays[id];
      if (!array.is_written || !is_floating(array.type) || array.object < 0) continue;
      std::set<int> elements;
      for (const Touch& touch : touches_of(result_.whole, result_.whole.loop()->body, id))
        elements.insert(touch.element);
      if (array.extents.size() == 2) take_matrix(result_.whole, id, elements);
      for (const Polynomial& length :
           array.extents.size() == 1 ? row_lengths(result_.whole, elements) : std::vector<Polynomial>{}) {
        Residual split = result_.whole;
        if (split_into_rows(split, id, elements, length) && take_matrix(std::move(split), id, elements)) break;
      }
    }
  }

  [[nodiscard]] int matrix_of(int array) const {
    const auto found = std::ranges::find(result_.matrices, array, &Elimination::Matrix::array);
    return found == result_.matrices.end() ? -1 : static_cast<int>(found - result_.matrices.begin());
  }

  [[nodiscard]] bool are_others_small() const {
    std::array<std::int64_t, 2> bytes{};  // of the others, and of the matrices
    for (int id = 0; id < std::ssize(result_.whole.arrays); ++id) {
      const int object = result_.whole.arrays[id].object;
      if (object >= 0) bytes[matrix_of(id) < 0 ? 0 : 1] += result_.whole.guards.objects[object].bytes;
    }
    return bytes[0] <= std::max(most_bytes_replicated, bytes[1] / 16);
  }

  /// The elements of the matrices whose columns follow the loop.
  std::vector<int> swept_elements(const Step& loop) {
    std::vector<int> swept;
    for (const Elimination::Matrix& matrix : result_.matrices) {
      for (const Touch& touch : touches_of(residual_, {loop}, matrix.array)) {
        const int counter = sweep_counter(residual_.elements[touch.element].subscripts[result_.dimension]).value_or(-1);
        if (std::ranges::count(loop.counters, counter, &Counter::cell) > 0) swept.push_back(touch.element);
      }
    }
    return swept;
  }

  /// `after` has the steps that may run after these.
  bool rewrite(Steps& steps, const Steps& after) {
    const Steps original = std::exchange(steps, {});
    for (auto step = original.begin(); step != original.end(); ++step) {
      Steps rest(step + 1, original.end());
      rest.insert(rest.end(), after.begin(), after.end());
      if (const std::vector<int> swept = step->kind == Kind::loop ? swept_elements(*step) : std::vector<int>{};
          !swept.empty()) {
        if (!is_self_contained(*step, rest) || !cut_sweep(*step, swept, steps)) return false;
        continue;
      }
      if (step->kind == Kind::loop) rest.insert(rest.begin(), *step);
      Step& copy = steps.emplace_back(*step);
      if (!rewrite(copy.body, rest) || !rewrite(copy.otherwise, rest)) return false;
    }
    return true;
  }

  /// Whether each column has the sweep's cells to itself, and nothing ends the sweep early.
  bool is_self_contained(const Step& sweep, const Steps& after) {
    const CellUses within = uses_of(residual_, sweep.body);
    const std::set<int> live = uses_of(residual_, after).exposed;
    const auto outlives = [&](int cell) { return live.contains(cell) || residual_.cells[cell].is_output; };
    std::set<int> jumps;
    bool is_nested = false;
    for_each_step(sweep.body, [&](const Step& step) {
      if (step.kind == Kind::jump) jumps.insert(step.id);
      if (step.kind == Kind::label) jumps.erase(step.id);
      is_nested |= step.kind == Kind::loop && !swept_elements(step).empty();
    });
    return sweep.counters.size() == 1 && !outlives(sweep.counters[0].cell) && jumps.empty() && !is_nested &&
           std::ranges::none_of(within.assigned,
                                [&](int cell) { return within.exposed.contains(cell) || outlives(cell); });
  }

  /// Whether an end of a sweep is the same in all steps, or else lies next to the pivot column.
  bool take_end(const Polynomial& end, const std::vector<int>& swept, std::vector<Expr> Elimination::Matrix::* list,
                bool& is_fixed_end) {
    const Polynomial distance = difference(end, *pivot_);
    is_fixed_end = is_invariant(algebra_.expression(end));
    for (const int element : is_fixed_end ? swept : std::vector<int>{})
      (result_.matrices[matrix_of(residual_.elements[element].array)].*list).push_back(algebra_.expression(end));
    return is_fixed_end || distance.empty() || distance == Polynomial{{{}, 1}};
  }

  /// A copy of the body for one column, with labels of its own.
  Steps body_for(const Step& sweep, const Expr& counter_value) {
    Step copy{.kind = Kind::branch, .body = sweep.body};
    change_uses(residual_, copy, [&](const Expr& use) {
      return is_cell(use) && use.id == sweep.counters[0].cell ? convert(counter_value, use.type) : use;
    });
    std::map<int, int> labels;
    change_steps(copy.body, [&](Step& step) {
      if (step.kind == Kind::jump || step.kind == Kind::label)
        step.id = labels.try_emplace(step.id, labels_++).first->second;
    });
    return std::move(copy.body);
  }

  /// The body as it logs for one side. The counter may stand only in the columns, and in comparisons with the pivot.
  std::optional<Steps> logging_body(const Step& sweep, const Polynomial& column, int side) {
    const int counter = sweep.counters[0].cell;
    Step copy{.kind = Kind::branch,
              .body = body_for(sweep, {.op = Op::index, .type = residual_.cells[counter].type, .id = counter})};
    const Polynomial ahead = difference(column, *pivot_);
    change_uses(residual_, copy, [&](Expr use) {
      if (use.op < Op::less || use.op > Op::not_equal || is_floating(use.operands[0].type) || may_wrap(use)) return use;
      const Polynomial distance = difference(algebra_.expand(use.operands[0]), algebra_.expand(use.operands[1]));
      if (distance != ahead && difference({}, distance) != ahead) return use;
      return apply(use.op, use.type,
                   {number(Type::i64, (distance == ahead) == (side == 1) ? 1 : -1), number(Type::i64, 0)});
    });
    SweptColumn logged{.dimension = result_.dimension, .step = step_};
    copy.counters = sweep.counters;
    for (const int element : swept_elements(copy))
      logged.logs[element] = (2 * matrix_of(residual_.elements[element].array)) + side;
    std::optional<Steps> body = logging_sweep(residual_, std::move(copy.body), logged, mode_);
    if (!body || uses_of(residual_, *body).exposed.contains(counter)) return std::nullopt;
    for_each_step(*body, [&](const Step& step) { has_additions_ |= step.value.name == "loopcast_add"; });
    return body;
  }

  bool cut_sweep(const Step& sweep, const std::vector<int>& swept, Steps& steps) {
    const auto column_of = [&](int element) {
      return algebra_.expand(residual_.elements[element].subscripts[result_.dimension]);
    };
    const Polynomial column = column_of(swept[0]);
    const Counter& counter = sweep.counters[0];
    const std::optional<Expr> turns = inductions_of(residual_, sweep).turns;
    if (!turns || !counter.start || counter.step.op != Op::constant || std::abs(counter.step.value.integer) != 1 ||
        sweep.value.op == Op::not_equal ||
        std::ranges::any_of(swept, [&](int each) { return column_of(each) != column; }))
      return false;
    const bool rises = counter.step.value.integer == 1;
    const Polynomial base = difference(
        column, algebra_.expand({.op = Op::index, .type = residual_.cells[counter.cell].type, .id = counter.cell}));
    const Polynomial count = algebra_.expand(rewritten(*turns, [&](Expr node) {
      if (is_cell(node) && node.id == counter.cell) return *counter.start;
      if (is_cell(node) && is_own_counter(node.id)) node.op = Op::index;
      return node;
    }));
    Polynomial first = algebra_.expand(*counter.start);
    add_multiple(first, base, {}, 1);
    if (!rises) first = difference(first, difference(count, {{{}, 1}}));
    Polynomial end = first;
    add_multiple(end, count, {}, 1);
    std::array<bool, 2> reaches{};  // the left, and the right
    if (!take_end(first, swept, &Elimination::Matrix::firsts, reaches[0]) ||
        !take_end(end, swept, &Elimination::Matrix::ends, reaches[1]))
      return false;

    std::array<Steps, 2> sides;
    for (const int side : {0, 1}) {
      std::optional<Steps> body = reaches[side] ? logging_body(sweep, column, side) : Steps{};
      if (!body) return false;
      sides[side] = std::move(*body);
    }
    const Expr low =
        choose(is_below(algebra_.expression(first), panel_first_), panel_first_, algebra_.expression(first));
    const Expr high = choose(is_below(algebra_.expression(end), panel_end_), algebra_.expression(end), panel_end_);
    const Expr cell = residual_.add_cell("column", Type::i64);
    const Expr now{.op = Op::index, .type = Type::i64, .id = cell.id};
    const Expr start = rises ? low : minus(high, number(Type::i64, 1));
    std::ranges::move(sides[rises ? 0 : 1], std::back_inserter(steps));
    steps.push_back({.place = sweep.place, .targets = {cell}, .value = start});
    steps.push_back({.kind = Kind::loop,
                     .place = sweep.place,
                     .value = rises ? is_below(now, high) : apply(Op::greater_equal, Type::i32, {now, low}),
                     .body = body_for(sweep, minus(now, algebra_.expression(base))),
                     .counters = {{cell.id, counter.step, start}}});
    std::ranges::move(sides[rises ? 1 : 0], std::back_inserter(steps));
    return true;
  }

  Elimination result_;
  Residual& residual_;  ///< the panel's
  FloatMode mode_;
  Algebra algebra_;
  std::optional<Polynomial> pivot_;
  Expr panel_first_;
  Expr panel_end_;
  Expr step_;
  int labels_ = 0;
  bool has_additions_ = false;
};

}  // namespace

std::optional<Elimination> elimination_of(const Residual& residual, FloatMode mode) {
  Residual normal = residual;
  const std::vector<Preload> preloads = normalise(normal);
  const auto rises_by_one = [](const Counter& counter) { return same(counter.step, number(Type::i64, 1)); };
  if (!has_known_turns(normal) || normal.loop()->counters.size() != 1 || !rises_by_one(normal.loop()->counters[0]))
    return std::nullopt;
  // An array that the loop declares outside its iterations would have to travel with the panels.
  if (std::ranges::any_of(normal.steps, [](const Step& step) { return !step.arrays.empty(); })) return std::nullopt;
  propagate_subscripts(normal);
  for (const int dimension : {1, 0}) {
    std::optional<Elimination> found = EliminationFinder(normal, dimension, mode).run();
    if (!found) continue;
    found->preloads = preloads;
    return found;
  }
  return std::nullopt;
}

}  // namespace loopcast::control
