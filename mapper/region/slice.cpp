#include "mapper/region/slice.hpp"

#include <algorithm>
#include <utility>

#include "mapper/ir/fold.hpp"
#include "mapper/region/inductions.hpp"
#include "mapper/region/polynomial.hpp"
#include "mapper/region/uses.hpp"

namespace loopcast::control {
namespace {

using Kind = Step::Kind;
using Op = Expr::Op;

/// Whether an iteration touches only a few elements of the array, which are known to be apart.
bool has_known_elements(const Residual& residual, const std::vector<Touch>& touches) {
  Algebra algebra;
  for (const Touch& touch : touches) {
    const std::vector<Expr>& subscripts = residual.elements[touch.element].subscripts;
    const std::vector<Expr>& first = residual.elements[touches[0].element].subscripts;
    for (std::size_t d = 0; d < subscripts.size(); ++d) {
      bool is_known = is_fixed(subscripts[d]) && !may_wrap(subscripts[d]);
      for_each_node(subscripts[d], [&](const Expr& node) {
        is_known &= node.op != Op::index || std::ranges::count(residual.loop()->counters, node.id, &Counter::cell) > 0;
      });
      Polynomial distance = algebra.expand(subscripts[d]);
      add_multiple(distance, algebra.expand(first[d]), {}, -1);
      distance.erase(Monomial{});
      if (!is_known || !distance.empty()) return false;
    }
  }
  return true;
}

/// Lets the loads of an iteration find what it has stored in cells, so that the stores are not needed.
class Forwarder {
 public:
  Forwarder(Residual& residual, int array) : residual_(residual), array_(array) {}

  void run() {
    Steps& body = residual_.loop()->body;
    forward(body, true);
    for (const auto& [place, copy] : copies_) {
      body.insert(body.begin(), {{.kind = Kind::declare, .cells = {copy.value.id}},
                                 {.targets = {copy.is_set}, .value = number(Type::i32, 0)}});
    }
  }

 private:
  struct Copy {
    Expr value;
    Expr is_set;
    bool is_certain = false;
  };

  std::vector<Polynomial> place_of(const Expr& load) {
    std::vector<Polynomial> place;
    for (const Expr& subscript : residual_.elements[load.id].subscripts) place.push_back(algebra_.expand(subscript));
    return place;
  }

  void add_copies(const Steps& steps) {
    for (const Touch& touch : touches_of(residual_, steps, array_)) {
      if (!touch.is_write || copies_.contains(place_of(touch.step->targets[0]))) continue;
      const Expr value = residual_.add_cell("stored", residual_.arrays[array_].type);
      copies_[place_of(touch.step->targets[0])] = {value, residual_.add_cell("is_stored", Type::i32)};
    }
  }

  void forward(Steps& steps, bool is_certain) {
    for (std::size_t at = 0; at < steps.size(); ++at) {
      Step& step = steps[at];
      if (step.kind == Kind::loop) add_copies(step.body);
      Steps body = std::exchange(step.body, {});
      Steps otherwise = std::exchange(step.otherwise, {});
      change_uses(residual_, step, [&](Expr use) {
        const auto copy = residual_.array_of(use) == array_ ? copies_.find(place_of(use)) : copies_.end();
        if (copy == copies_.end()) return use;
        return copy->second.is_certain ? copy->second.value : choose(copy->second.is_set, copy->second.value, use);
      });
      forward(step.body = std::move(body), false);
      forward(step.otherwise = std::move(otherwise), false);
      has_jumped_ |= step.kind == Kind::jump;
      if (step.kind != Kind::assign || residual_.array_of(step.targets[0]) != array_) continue;
      add_copies({step});
      Copy& copy = copies_.at(place_of(step.targets[0]));
      copy.is_certain |= is_certain && !has_jumped_;
      step.targets[0] = copy.value;
      steps.insert(steps.begin() + static_cast<std::ptrdiff_t>(++at),
                   {.targets = {copy.is_set}, .value = number(Type::i32, 1)});
    }
  }

  Residual& residual_;
  int array_;
  Algebra algebra_;
  std::map<std::vector<Polynomial>, Copy> copies_;
  bool has_jumped_ = false;
};

void add_notes(const Residual& residual, const Expr& expr, const std::map<int, int>& noted, Steps& notes) {
  if (is_lazy(expr)) {
    add_notes(residual, expr.operands[0], noted, notes);
    Step choice{.kind = Kind::branch, .value = expr.operands[0]};
    add_notes(residual, expr.operands[1], noted, expr.op == Op::logical_or ? choice.otherwise : choice.body);
    if (expr.op == Op::select) add_notes(residual, expr.operands[2], noted, choice.otherwise);
    if (!choice.body.empty() || !choice.otherwise.empty()) notes.push_back(std::move(choice));
    return;
  }
  for (const Expr& operand : expr.operands) add_notes(residual, operand, noted, notes);
  if (expr.op != Op::load) return;
  const Element& element = residual.elements[expr.id];
  for (const Expr& subscript : element.subscripts) add_notes(residual, subscript, noted, notes);
  if (!noted.contains(element.array)) return;
  const Expr& row = element.subscripts[noted.at(element.array)];
  const auto is_known = [&](const Step& note) {
    return note.kind == Kind::note && note.id == element.array && is_same_value(residual, note.value, row);
  };
  if (std::ranges::none_of(notes, is_known)) notes.push_back({.kind = Kind::note, .value = row, .id = element.array});
}

/// Puts a note before each step for each row that it touches. A loop's condition notes its rows as it reads them.
void add_notes(const Residual& residual, Steps& steps, const std::map<int, int>& noted) {
  Steps done;
  for (Step& step : steps) {
    Steps notes;
    add_notes(residual, step.value, noted, notes);
    for (const Expr& target : step.targets) add_notes(residual, target, noted, notes);
    add_notes(residual, step.body, noted);
    add_notes(residual, step.otherwise, noted);
    Steps& before = step.kind == Kind::loop ? step.body : done;
    before.insert(step.kind == Kind::loop ? before.begin() : before.end(), notes.begin(), notes.end());
    done.push_back(std::move(step));
  }
  steps = std::move(done);
}

class Slicer {
 public:
  Slicer(Slice& slice, const Criterion& criterion, const std::set<int>& private_arrays)
      : slice_(slice), residual_(slice.residual), criterion_(criterion), private_arrays_(private_arrays) {}

  void run(const std::set<int>& slabs) {
    slice_.cells = criterion_.cells;
    list(residual_.loop()->body, -1);
    for (bool has_grown = true; std::exchange(has_grown, false);) {
      for (int at = static_cast<int>(entries_.size()) - 1; at >= 0; --at) {
        if (entries_[at].is_kept || !is_needed(at)) continue;
        keep(at);
        has_grown = true;
      }
    }
    for (const int array : slice_.arrays) {
      if (residual_.arrays[array].is_written && !is_private(array))
        slice_.is_exact &= slabs.contains(array) && !is_read_after_a_store(array);
    }
    const int last = residual_.unused_label();
    int at = 0;
    prune(residual_.loop()->body, at, last);
    if (!slice_.is_exact) residual_.loop()->body.push_back({.kind = Kind::label, .id = last});
    if (!criterion_.has_exits) residual_.exits.clear();
  }

 private:
  /// The steps in the order of the text. The parts of one reach up to its `end`.
  struct Entry {
    const Step* step = nullptr;
    int parent = -1;
    int end = 0;
    bool is_open_loop = false;
    bool is_kept = false;
  };

  void list(const Steps& steps, int parent) {
    for (const Step& step : steps) {
      const int at = static_cast<int>(entries_.size());
      entries_.push_back({&step, parent, 0, step.kind == Kind::loop && !is_bounded(residual_, step)});
      if (step.kind == Kind::label) labels_[step.id] = at;
      list(step.body, at);
      list(step.otherwise, at);
      entries_[at].end = static_cast<int>(entries_.size());
    }
  }

  [[nodiscard]] bool is_private(int array) const {
    return residual_.arrays[array].object < 0 || private_arrays_.contains(array);
  }

  [[nodiscard]] bool is_wanted(int array) const {
    return is_private(array) && (slice_.arrays.contains(array) || criterion_.tables.contains(array));
  }

  [[nodiscard]] bool is_needed(int at) const {
    const Step& step = *entries_[at].step;
    if (step.kind == Kind::jump && labels_.contains(step.id)) {
      const int label = labels_.at(step.id);
      for (int outer = entries_[at].parent; outer >= 0 && entries_[outer].end <= label;
           outer = entries_[outer].parent) {
        if (entries_[outer].is_kept && entries_[outer].step->kind == Kind::loop) return true;
      }
      return std::any_of(entries_.begin() + at, entries_.begin() + label,
                         [](const Entry& each) { return each.is_kept; });
    }
    // Without its stop, a loop may never end.
    for (int outer = at; step.kind == Kind::stop && outer >= 0; outer = entries_[outer].parent) {
      if (entries_[outer].is_kept && entries_[outer].is_open_loop) return true;
    }
    const auto is_read = [&](const Expr& target) {
      return is_cell(target) ? slice_.cells.contains(target.id) : is_wanted(residual_.array_of(target));
    };
    return step.kind == Kind::note || (step.kind == Kind::jump && criterion_.has_exits) ||
           std::ranges::any_of(step.targets, is_read) ||
           std::ranges::any_of(step.counters, [&](const Counter& each) { return slice_.cells.contains(each.cell); }) ||
           std::ranges::any_of(step.arrays, [&](int array) { return is_wanted(array); });
  }

  void keep(int at) {
    for (; at >= 0 && !std::exchange(entries_[at].is_kept, true); at = entries_[at].parent) {
      for_each_use(residual_, *entries_[at].step, [&](const Expr& use) {
        if (is_cell(use)) slice_.cells.insert(use.id);
        if (use.op == Op::load) slice_.arrays.insert(residual_.array_of(use));
      });
    }
  }

  [[nodiscard]] bool is_read_after_a_store(int array) const {
    int first = static_cast<int>(entries_.size());  // where a store may have happened
    for (int at = first - 1; at >= 0; --at) {
      const std::vector<Expr>& targets = entries_[at].step->targets;
      if (targets.empty() || residual_.array_of(targets[0]) != array) continue;
      first = std::min(first, at + 1);
      for (int outer = at; outer >= 0; outer = entries_[outer].parent)
        first = entries_[outer].step->kind == Kind::loop ? std::min(first, outer) : first;
    }
    bool is_read = false;
    for (const Entry& entry : std::span(entries_).subspan(first))
      for_each_use(residual_, *entry.step,
                   [&](const Expr& use) { is_read |= entry.is_kept && residual_.array_of(use) == array; });
    return is_read;
  }

  void prune(Steps& steps, int& at, int last_label) const {
    Steps kept;
    for (Step& step : steps) {
      const Entry& entry = entries_[at++];
      prune(step.body, at, last_label);
      prune(step.otherwise, at, last_label);
      if (step.kind == Kind::declare && !entry.is_kept) step.arrays.clear();
      if (entry.is_kept && entry.is_open_loop && !slice_.is_exact) step = {.kind = Kind::jump, .id = last_label};
      if (entry.is_kept || step.kind == Kind::declare || step.kind == Kind::label) kept.push_back(std::move(step));
    }
    steps = std::move(kept);
  }

  Slice& slice_;
  Residual& residual_;
  const Criterion& criterion_;
  const std::set<int>& private_arrays_;
  std::vector<Entry> entries_;
  std::map<int, int> labels_;  ///< their entries
};

}  // namespace

Slice slice_of(Residual residual, const Criterion& criterion, const std::set<int>& private_arrays,
               const std::set<int>& slabs) {
  Slice slice{std::move(residual)};
  for (const int array : slabs) {
    const std::vector<Touch> touches = touches_of(slice.residual, slice.residual.loop()->body, array);
    if (slice.residual.arrays[array].is_written && has_known_elements(slice.residual, touches))
      Forwarder(slice.residual, array).run();
  }
  add_notes(slice.residual, slice.residual.loop()->body, criterion.noted);
  Slicer(slice, criterion, private_arrays).run(slabs);
  return slice;
}

}  // namespace loopcast::control
