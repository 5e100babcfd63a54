#include "mapper/region/shares.hpp"

#include <algorithm>
#include <array>

#include "mapper/ir/fold.hpp"
#include "mapper/region/address.hpp"
#include "mapper/region/joins.hpp"
#include "mapper/region/polynomial.hpp"
#include "mapper/region/uses.hpp"

namespace loopcast::control {
namespace {

using Kind = Step::Kind;
using Op = Expr::Op;

/// Whether it equals its polynomial: no cell is guessed, and nothing wraps around.
bool is_exact(const Expr& subscript) {
  return is_fixed(subscript) && !may_wrap(subscript);
}

class ShareFinder {
 public:
  ShareFinder(Residual& residual, int array, const Variations& variations, const ShareOptions& options)
      : residual_(residual),
        loop_(*residual.loop()),
        array_(array),
        variations_(variations),
        options_(options),
        touches_(touches_of(residual, loop_.body, array)) {
    std::set<int> touched;
    for (const Touch& touch : touches_) touched.insert(touch.element);
    for (const int element : touched) elements_.push_back(&residual.elements[element]);
    for_each_step(loop_.body, [&](const Step& step) {
      if (step.kind != Kind::assign || step.targets[0].op != Op::local || is_floating(step.value.type)) return;
      definitions_[step.targets[0].id].push_back(step.value);
    });
  }

  std::optional<Share> run() {
    Array& declared = residual_.arrays[array_];
    if (elements_.empty()) return Share{Share::Kind::unused};
    if (options_.trusts_bounds) {
      if (std::optional<Share> slab = slab_in(declared)) return slab;
      if (std::optional<Share> slab = slab_of_rows(declared)) return slab;
    } else if (std::optional<Share> slab = slab_in(declared); slab && !slab->is_assumed) {
      if (!declared.is_written || slab->positions.size() == 1) return slab;
    }
    if (std::optional<Share> scratch = declared.is_written ? as_scratch(array_) : std::nullopt) return scratch;
    Share share{.dimension = cut_dimension(), .reduction = reduction_of(residual_, loop_.body, array_)};
    const std::optional<Share::Kind> kind = kind_of(share);
    if (!kind) return std::nullopt;
    share.kind = *kind;
    if (is_indirect(*kind)) find_anchors(share);
    return share;
  }

 private:
  [[nodiscard]] std::int64_t bytes() const { return residual_.guards.objects[residual_.arrays[array_].object].bytes; }
  [[nodiscard]] bool is_small() const { return bytes() <= options_.most_bytes_copied; }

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
           ((!is_written && is_small()) || loop_.counters.size() > 1 ||
            std::ranges::count(slopes, slopes[0]) == std::ssize(slopes));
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

  [[nodiscard]] bool is_element_of(const Expr& expr, int array) const { return residual_.array_of(expr) == array; }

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

  [[nodiscard]] Variation variation(const Element* element, int dimension) const {
    return variations_.of(element->subscripts[dimension]);
  }

  /// The first long dimension that is indexed irregularly, or else by the iteration.
  [[nodiscard]] int cut_dimension() const {
    constexpr std::int64_t long_enough = 64;
    Valuation now;
    for (const Input& input : residual_.inputs) now.inputs.push_back(input.value);
    const std::vector<Expr>& extents = residual_.arrays[array_].extents;
    std::vector<std::tuple<bool, bool, std::int64_t>> merits;
    for (int d = 0; d < std::ssize(extents); ++d) {
      bool moves = false;
      bool is_irregular = false;
      for (const Element* element : elements_) {
        moves |= variation(element, d).with_turn;
        is_irregular |= variation(element, d).with_turn && variation(element, d).is_irregular;
      }
      merits.emplace_back(moves, is_irregular,
                          std::min(long_enough, evaluate(extents[d], now).value_or(Scalar{}).integer));
    }
    return static_cast<int>(std::ranges::max_element(merits) - merits.begin());
  }

  /// Whether iterations might miss each other's elements although no bound says so.
  [[nodiscard]] bool is_worth_a_test() const {
    bool is_irregular = false;
    for (const Touch& touch : touches_) {
      bool moves_on = false;
      for (const Expr& subscript : residual_.elements[touch.element].subscripts) {
        const Variation own = variations_.of(subscript);
        is_irregular |= own.is_irregular && own.with_turn;
        moves_on |= own.with_turn && (own.is_irregular || !own.within_turn);
      }
      if (touch.is_write && !moves_on) return false;
    }
    return is_irregular;
  }

  /// The kind of an array that has no bound.
  [[nodiscard]] std::optional<Share::Kind> kind_of(const Share& share) const {
    const Array& array = residual_.arrays[array_];
    const bool is_copied = is_small() || std::ranges::any_of(elements_, [&](const Element* each) {
                             const Variation own = variation(each, share.dimension);
                             return own.within_turn && !own.with_turn;  // each iteration sweeps it
                           });
    if (!array.is_written) return is_copied ? Share::Kind::whole : Share::Kind::gathered;
    if (share.reduction != Reduction::none && (options_.mode == FloatMode::relaxed || !is_floating(array.type)))
      return is_copied ? Share::Kind::reduced : Share::Kind::deposited;
    if (std::ranges::all_of(touches_, &Touch::is_write)) return Share::Kind::scattered;

    const auto is_own = [&](const Expr& expr) { return is_element_of(expr, array_); };
    const bool only_adds = std::ranges::all_of(touches_, [&](const Touch& touch) {
      const std::optional<Accumulation> update = accumulation_in(residual_, *touch.step, is_own);
      return !touch.is_write || (update && update->op == Op::add && !update->is_rounded_once);
    });
    if (only_adds && share.reduction == Reduction::sum) return Share::Kind::ordered;
    if (!is_worth_a_test()) return std::nullopt;
    return only_adds && !is_floating(array.type) && bytes() <= most_bytes_replicated ? Share::Kind::counted
                                                                                     : Share::Kind::tested;
  }

  /// What tells where an indirect array's rows will be touched, without a look at the data.
  void find_anchors(Share& share) {
    std::set<Polynomial> linear;
    std::set<int> followed;
    for (const Element* element : elements_) {
      const Expr& subscript = element->subscripts[share.dimension];
      Polynomial position = algebra_.expand(subscript);
      if (is_exact(subscript) && is_slab({position}, false)) linear.insert(position);
      if (position.contains({}) && std::abs(position.at({})) == 1) position.erase(Monomial{});
      const bool is_one_factor =
          position.size() == 1 && position.begin()->first.size() == 1 && position.begin()->second == 1;
      Expr cell = is_one_factor ? algebra_.factor(position.begin()->first[0]) : Expr{};
      for (int depth = 0; depth < 4 && cell.op == Op::local && definitions_[cell.id].size() == 1 &&
                          without_widening(definitions_[cell.id][0]).op == Op::local;
           ++depth)
        cell = without_widening(definitions_[cell.id][0]);
      followed.insert(cell.op == Op::local ? cell.id : -1);
    }
    for (const Polynomial& position : linear) share.positions.push_back(algebra_.expression(position));
    if (followed.size() == 1) share.follows = *followed.begin();
  }

  Residual& residual_;
  const Step& loop_;
  int array_;
  const Variations& variations_;
  const ShareOptions& options_;
  std::vector<Touch> touches_;
  Algebra algebra_;
  std::map<int, std::vector<Expr>> definitions_;  ///< by cell
  std::vector<Element*> elements_;
};

}  // namespace

std::optional<Share> share_of(Residual& residual, int array, const Variations& variations,
                              const ShareOptions& options) {
  return ShareFinder(residual, array, variations, options).run();
}

}  // namespace loopcast::control
