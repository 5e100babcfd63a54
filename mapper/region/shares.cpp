#include "mapper/region/shares.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "mapper/ir/fold.hpp"
#include "mapper/region/address.hpp"
#include "mapper/region/inductions.hpp"
#include "mapper/region/polynomial.hpp"
#include "mapper/region/toggles.hpp"

namespace loopcast::control {
namespace {

using Kind = Step::Kind;
using Op = Expr::Op;

bool is_invariant(const Expr& expr) {
  return is_fixed(expr) && !contains(expr, Op::index);
}

/// Whether it equals its polynomial: no cell is guessed, and nothing wraps around.
bool is_exact(const Expr& subscript) {
  return is_fixed(subscript) && !may_wrap(subscript);
}

class ShareFinder {
 public:
  ShareFinder(Residual& residual, FloatMode mode) : residual_(residual), loop_(*residual.loop()), mode_(mode) {
    for_each_step(loop_.body, [&](const Step& step) {
      if (step.kind != Kind::assign || step.targets[0].op != Op::local || is_floating(step.value.type)) return;
      definitions_[step.targets[0].id].push_back(step.value);
    });
  }

  /// Nothing if the array is written, and no bound is found.
  std::optional<Share> share_of(int array) {
    elements_.clear();
    for (Element& element : residual_.elements) {
      if (element.array == array) elements_.push_back(&element);
    }
    Array& declared = residual_.arrays[array];
    if (std::optional<Share> slab = slab_in(declared)) return slab;
    if (std::optional<Share> slab = slab_of_rows(declared)) return slab;
    if (!declared.is_written) return Share{};
    if (std::optional<Share> scratch = as_scratch(array)) return scratch;
    return is_summed(array) ? std::optional(Share{Share::Kind::sum}) : std::nullopt;
  }

 private:
  [[nodiscard]] bool is_counter(const Expr& expr) const {
    return expr.op == Op::index && std::ranges::count(loop_.counters, expr.id, &Counter::cell) > 0;
  }

  /// How many counters of the loop a monomial has, or -1 if another of its factors varies.
  [[nodiscard]] int counters_in(const Monomial& factors) const {
    int count = 0;
    for (const int each : factors) {
      if (!is_counter(algebra_.factor(each)) && !is_invariant(algebra_.factor(each))) return -1;
      count += is_counter(algebra_.factor(each)) ? 1 : 0;
    }
    return count;
  }

  /// With the first value of each cell in its place. If the cell has others, it stays too, as a term of unknown size.
  [[nodiscard]] Expr guessed(const Expr& expr, int depth) const {
    return rewritten(expr, [&](Expr node) {
      const auto known = node.op == Op::local && depth > 0 ? definitions_.find(node.id) : definitions_.end();
      if (known == definitions_.end() || node_count(known->second[0]) > 64) return node;
      Expr first = guessed(known->second[0], depth - 1);
      bool has_counter = false;
      for_each_node(first, [&](const Expr& part) { has_counter |= is_counter(part); });
      const Type type = node.type;
      return !has_counter                ? node
             : known->second.size() == 1 ? first
                                         : apply(Op::add, type, {std::move(first), std::move(node)});
    });
  }

  /// Whether the positions pick a slab that moves with the iterations.
  [[nodiscard]] bool is_slab(const std::vector<Polynomial>& positions, bool is_written) const {
    std::vector<Polynomial> slopes;
    for (const Polynomial& position : positions) {
      Polynomial& slope = slopes.emplace_back();
      for (const auto& term : position) {
        const int counters = counters_in(term.first);
        if (counters < 0 || counters > 1) return false;
        if (counters == 1) slope.insert(term);
      }
    }
    return std::ranges::any_of(slopes, [](const Polynomial& slope) { return !slope.empty(); }) &&
           (!is_written || loop_.counters.size() > 1 || std::ranges::count(slopes, slopes[0]) == std::ssize(slopes));
  }

  [[nodiscard]] Share slab(int dimension, const std::vector<Polynomial>& positions, bool is_assumed) const {
    Share share{.kind = Share::Kind::slab, .dimension = dimension, .is_assumed = is_assumed};
    for (const Polynomial& position : std::set(positions.begin(), positions.end()))
      share.positions.push_back(algebra_.expression(position));
    return share;
  }

  std::optional<Share> slab_in(const Array& array) {
    for (int dimension = 0; dimension < std::ssize(array.extents); ++dimension) {
      std::vector<Polynomial> positions;
      bool is_assumed = false;
      for (const Element* element : elements_) {
        const Expr& subscript = element->subscripts[dimension];
        positions.push_back(algebra_.expand(guessed(subscript, 4)));
        is_assumed |= !is_exact(subscript);
      }
      if (is_slab(positions, array.is_written)) return slab(dimension, positions, is_assumed);
    }
    return std::nullopt;
  }

  /// What multiplies each varying factor of the first subscripts, those of the loop's own counters first.
  [[nodiscard]] std::vector<Polynomial> possible_rows(const std::vector<Polynomial>& flat) const {
    std::vector<Polynomial> rows;
    for (const bool wants_counter : {true, false}) {
      for (const Polynomial& subscript : flat) {
        std::map<int, Polynomial> by_factor;
        for (const auto& [factors, coefficient] : subscript) {
          Monomial rest = factors;
          std::erase_if(rest, [&](int each) { return !is_invariant(algebra_.factor(each)); });
          const auto varying =
              std::ranges::find_if(factors, [&](int each) { return !is_invariant(algebra_.factor(each)); });
          if (rest.size() + 1 == factors.size() && is_counter(algebra_.factor(*varying)) == wants_counter)
            by_factor[*varying][rest] = coefficient;
        }
        for (const auto& [factor, row] : by_factor) {
          const bool is_unit = row.size() == 1 && row.begin()->first.empty() && row.begin()->second < 2;
          if (!is_unit && std::ranges::count(rows, row) == 0) rows.push_back(row);
        }
      }
    }
    return rows;
  }

  /// Splits the first dimension into rows, if the iterations then go along the rows or across them.
  std::optional<Share> slab_of_rows(Array& array) {
    std::vector<Polynomial> flat;
    for (const Element* element : elements_) flat.push_back(algebra_.expand(guessed(element->subscripts[0], 4)));
    for (const Polynomial& length :
         std::ssize(array.extents) < max_array_rank ? possible_rows(flat) : std::vector<Polynomial>{}) {
      std::array<std::vector<Polynomial>, 2> parts;  // rows and columns
      for (const Polynomial& subscript : flat) {
        Polynomial& column = parts[1].emplace_back(subscript);
        for (const auto& [factors, coefficient] : parts[0].emplace_back(quotient(subscript, length)))
          add_multiple(column, length, factors, -coefficient);
      }
      const int dimension = is_slab(parts[0], array.is_written) ? 0 : 1;
      if (!is_slab(parts[dimension], array.is_written)) continue;
      const Expr extent = algebra_.expression(length);
      // The column is whatever the row leaves, so the element is the right one however poor the guess.
      for (std::size_t at = 0; at < elements_.size(); ++at) {
        std::vector<Expr>& subscripts = elements_[at]->subscripts;
        const Expr row = algebra_.expression(parts[0][at]);
        subscripts[0] = is_exact(subscripts[0]) ? algebra_.expression(parts[1][at])
                                                : apply(Op::subtract, Type::i64, {subscripts[0], product(row, extent)});
        subscripts.insert(subscripts.begin(), row);
      }
      array.extents.insert(array.extents.begin() + 1, extent);
      array.is_split = true;
      return slab(dimension, parts[dimension], true);
    }
    return std::nullopt;
  }

  [[nodiscard]] bool is_element_of(const Expr& expr, int array) const {
    return expr.op == Op::load && residual_.elements[expr.id].array == array;
  }

  /// Whether the steps fill a box of the array without fail, and read none of it. It sets the window.
  bool fills(const Steps& steps, int array, std::vector<const Step*> around, Share& share) const {
    const std::vector<Expr>& extents = residual_.arrays[array].extents;
    std::set<std::int64_t> components;
    for (const Step& step : steps) {
      bool is_touched = false;
      bool is_in_doubt = false;
      for_each_step({step}, [&](const Step& part) {
        for_each_use(residual_, part, [&](const Expr& use) { is_in_doubt |= is_element_of(use, array); });
        is_in_doubt |= part.kind == Kind::jump;
        is_touched |=
            std::ranges::any_of(part.targets, [&](const Expr& target) { return is_element_of(target, array); });
      });
      if (is_in_doubt) return false;
      if (!is_touched) continue;
      if (step.kind == Kind::loop) {
        around.push_back(&step);
        return components.empty() && fills(step.body, array, around, share);
      }
      if (step.kind != Kind::assign) return false;
      const std::vector<Expr>& subscripts = residual_.elements[step.targets[0].id].subscripts;
      if (subscripts.size() < around.size() || subscripts.size() > around.size() + 1) return false;
      share.window.assign(extents.size(), {});
      for (std::size_t d = 0; d < around.size(); ++d) {
        const Step& loop = *around[d];
        bool is_steady = loop.counters.size() == 1 && is_fixed(loop.value) && loop.counters[0].start &&
                         is_invariant(*loop.counters[0].start);
        for_each_node(loop.value, [&](const Expr& node) {
          is_steady &= node.op != Op::index || (is_steady && node.id == loop.counters[0].cell);
        });
        const Expr& subscript = without_widening(subscripts[d]);
        if (!is_steady || subscript.op != Op::index || subscript.id != loop.counters[0].cell ||
            !same(loop.counters[0].step, number(Type::i64, 1)))
          return false;
        share.window[d] = {.kind = Kind::loop, .value = loop.value, .counters = loop.counters};
      }
      if (subscripts.size() == around.size()) return true;
      if (subscripts.back().op != Op::constant || extents.back().op != Op::constant) return false;
      components.insert(subscripts.back().value.integer);
      if (std::ssize(components) == extents.back().value.integer) return true;
    }
    return false;
  }

  [[nodiscard]] std::optional<Share> as_scratch(int array) const {
    Share share{Share::Kind::scratch};
    return fills(loop_.body, array, {}, share) ? std::optional(share) : std::nullopt;
  }

  [[nodiscard]] bool is_summed(int array) const {
    const auto is_own = [&](const Expr& expr) { return is_element_of(expr, array); };
    bool is_sum = mode_ == FloatMode::relaxed || !is_floating(residual_.arrays[array].type);
    for_each_step(loop_.body, [&](const Step& step) {
      if (std::ranges::any_of(step.targets, is_own)) {
        is_sum &= accumulation_in(residual_, step, is_own) == Op::add;
      } else {
        for_each_use(residual_, step, [&](const Expr& use) { is_sum &= !is_own(use); });
      }
    });
    return is_sum;
  }

  Residual& residual_;
  const Step& loop_;
  FloatMode mode_;
  Algebra algebra_;
  std::map<int, std::vector<Expr>> definitions_;  ///< by cell
  std::vector<Element*> elements_;                ///< of the array at hand
};

/// Why the iterations cannot be dealt out in advance, if they cannot.
std::string obstacle_in_header(const Residual& residual) {
  const Step* loop = residual.loop();
  const auto has_start = [](const Counter& counter) { return counter.start.has_value(); };
  if (loop == nullptr || loop->counters.empty() || !is_fixed(loop->value) ||
      !std::ranges::all_of(loop->counters, has_start))
    return "the number of its iterations is not known in advance";
  bool is_left = loop != &residual.steps.back() || !residual.exits.empty();
  for (const Step& step : residual.steps) {
    if (&step == loop) break;
    is_left |= step.kind != Kind::declare &&
               (step.kind != Kind::assign || step.targets[0].op == Op::load || contains(step.value, Op::load));
  }
  return is_left ? "data may end it early" : "";
}

}  // namespace

ParallelLoop parallel_loop(Residual residual, FloatMode mode) {
  ParallelLoop result{std::move(residual)};
  result.obstacle = obstacle_in_header(result.residual);
  if (!result.obstacle.empty()) return result;
  close_toggles(result.residual);
  close_inductions(result.residual);
  Joins joins = joins_of(result.residual, mode);
  result.joins = std::move(joins.joins);
  result.obstacle = std::move(joins.obstacle);
  ShareFinder finder(result.residual, mode);
  std::set<int> own;
  for_each_step(result.residual.loop()->body,
                [&](const Step& step) { own.insert(step.arrays.begin(), step.arrays.end()); });
  for (int id = 0; id < std::ssize(result.residual.arrays) && result.obstacle.empty(); ++id) {
    const std::optional<Share> share = own.contains(id)                        ? Share{}
                                       : result.residual.arrays[id].object < 0 ? std::nullopt
                                                                               : finder.share_of(id);
    if (!share)
      result.obstacle =
          fmt::format("different iterations may touch one element of {}", result.residual.arrays[id].name);
    const Share& added = result.shares.emplace_back(share.value_or(Share{}));
    Array& array = result.residual.arrays[id];
    array.is_cut_across_cells = added.kind == Share::Kind::slab
                                    ? added.dimension + 1 == std::ssize(array.extents)
                                    : !added.window.empty() && !added.window.back().counters.empty();
  }
  return result;
}

}  // namespace loopcast::control
