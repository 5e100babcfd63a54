#include "mapper/region/condense.hpp"

#include <algorithm>
#include <span>
#include <utility>

#include "mapper/ir/fold.hpp"
#include "mapper/region/uses.hpp"

namespace loopcast::control {
namespace {

using Kind = Step::Kind;
using Op = Expr::Op;

constexpr int most_nodes = 200;

void remove_dead_cells(Residual& residual) {
  for (bool has_changed = true; std::exchange(has_changed, false);) {
    std::vector<bool> is_needed;
    for (const Cell& cell : residual.cells) is_needed.push_back(cell.is_output);
    for_each_step(residual.steps, [&](const Step& step) {
      for_each_use(residual, step, [&](const Expr& use) {
        if (is_cell(use)) is_needed[use.id] = true;
      });
    });
    const std::function<void(Steps&)> sweep = [&](Steps& steps) {
      for (Step& step : steps) {
        sweep(step.body);
        sweep(step.otherwise);
        std::erase_if(step.cells, [&](int cell) { return !is_needed[cell]; });
      }
      has_changed |= std::erase_if(steps, [&](const Step& step) {
                       if (step.kind == Kind::assign)
                         return step.targets[0].op == Op::local && !is_needed[step.targets[0].id];
                       if (step.kind == Kind::declare) return step.cells.empty() && step.arrays.empty();
                       return step.kind == Kind::branch && step.body.empty() && step.otherwise.empty();
                     }) > 0;
    };
    sweep(residual.steps);
  }
}

class Forwarder {
 public:
  explicit Forwarder(Residual& residual) : residual_(residual), reads_(reads_in(residual.steps)) {}

  void run(Steps& steps) {
    const std::vector<int> reads = reads_in(steps);
    const std::set<int> exposed = uses_of(residual_, steps).exposed;
    std::vector<bool> ends_here;
    for (int cell = 0; cell < std::ssize(reads); ++cell)
      ends_here.push_back(reads[cell] == reads_[cell] && !exposed.contains(cell) && !residual_.cells[cell].is_output);
    for (std::size_t at = 0; at < steps.size(); ++at) {
      Step& step = steps[at];
      if (!step.body.empty()) run(step.body);
      if (!step.otherwise.empty()) run(step.otherwise);
      if (step.kind != Kind::assign || step.targets[0].op != Op::local || node_count(step.value) > most_nodes) continue;
      const int cell = step.targets[0].id;
      const std::vector<Step*> readers = readers_of(step, std::span(steps).subspan(at + 1), ends_here[cell]);
      if (readers.empty()) continue;
      for (Step* reader : readers) {
        reader->value = rewritten(reader->value, [&](const Expr& node) {
          return node.op == Op::local && node.id == cell ? step.value : node;
        });
      }
      step = {.kind = Kind::declare};
    }
  }

 private:
  [[nodiscard]] std::vector<int> reads_in(const Steps& steps) const {
    std::vector<int> counts(residual_.cells.size());
    for_each_step(steps, [&](const Step& step) {
      for_each_use(residual_, step, [&](const Expr& use) {
        if (is_cell(use)) ++counts[use.id];
      });
    });
    return counts;
  }

  /// For two cells or elements. Different components are told apart.
  [[nodiscard]] bool may_be_same(const Expr& first, const Expr& second) const {
    if (is_cell(first) || is_cell(second)) return is_cell(first) && is_cell(second) && first.id == second.id;
    const Element& one = residual_.elements[first.id];
    const Element& other = residual_.elements[second.id];
    return one.array == other.array &&
           (one.subscripts.back().op != Op::constant || other.subscripts.back().op != Op::constant ||
            same(one.subscripts.back(), other.subscripts.back()));
  }

  /// All the assignments that read the definition's value, if that could as well be computed there. Only a change of
  /// sign is worth computing twice.
  std::vector<Step*> readers_of(const Step& definition, std::span<Step> rest, bool ends_here) const {
    const int cell = definition.targets[0].id;
    std::vector<const Expr*> sources;
    for_each_use(residual_, definition.value, [&](const Expr& use) {
      if (is_cell(use) || use.op == Op::load) sources.push_back(&use);
    });
    const bool is_cheap = definition.value.op == Op::negate && definition.value.operands[0].op == Op::load;
    std::vector<Step*> readers;
    bool is_stale = false;
    for (Step& step : rest) {
      if (step.kind == Kind::declare && std::ranges::count(step.cells, cell) == 0) continue;
      if (step.kind != Kind::assign) return {};
      int reads = 0;
      int in_value = 0;
      for_each_use(residual_, step, [&](const Expr& use) { reads += is_cell(use) && use.id == cell ? 1 : 0; });
      for_each_node(step.value, [&](const Expr& use) { in_value += is_cell(use) && use.id == cell ? 1 : 0; });
      if (reads != in_value || (reads > 0 && is_stale) || (!is_cheap && reads + std::ssize(readers) > 1)) return {};
      if (reads > 0) readers.push_back(&step);
      const auto is_changed = [&](const Expr* source) { return may_be_same(*source, step.targets[0]); };
      if (is_changed(definition.targets.data())) return readers;
      is_stale |= std::ranges::any_of(sources, is_changed);
    }
    return ends_here ? readers : std::vector<Step*>{};
  }

  Residual& residual_;
  std::vector<int> reads_;  ///< by cell, in all steps as they were at first
};

}  // namespace

void condense(Residual& residual) {
  remove_dead_cells(residual);
  Forwarder(residual).run(residual.steps);
  remove_dead_cells(residual);
}

}  // namespace loopcast::control
