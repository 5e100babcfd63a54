#include "mapper/region/propagation.hpp"

#include <algorithm>
#include <map>
#include <utility>

#include "mapper/ir/fold.hpp"
#include "mapper/region/uses.hpp"

namespace loopcast::control {
namespace {

using Kind = Step::Kind;
using Op = Expr::Op;

constexpr int most_nodes = 64;

class Propagator {
 public:
  explicit Propagator(Residual& residual) : residual_(residual) {}

  void walk(Steps& steps) {
    for (Step& step : steps) {
      if (step.kind == Kind::jump) meet(at_labels_.try_emplace(step.id, values_).first->second, values_);
      if (step.kind == Kind::label && at_labels_.contains(step.id)) meet(values_, at_labels_.at(step.id));
      const std::set<int> assigned = uses_of(residual_, {step}).assigned;
      if (step.kind == Kind::loop) forget(assigned);
      Steps body = std::exchange(step.body, {});
      Steps otherwise = std::exchange(step.otherwise, {});
      change_uses(residual_, step, [&](Expr use) { return in_subscripts(std::move(use)); });
      for (Expr& target : step.targets) target = in_subscripts(std::move(target));
      const Values before = values_;
      walk(step.body = std::move(body));
      values_ = before;
      walk(step.otherwise = std::move(otherwise));
      values_ = before;
      if (step.kind == Kind::assign && is_cell(step.targets[0]) && !is_floating(step.value.type)) {
        const Expr value = now(step.value);
        if (!contains(value, Op::load) && node_count(value) <= most_nodes) values_[step.targets[0].id] = value;
        if (contains(value, Op::load) || node_count(value) > most_nodes) values_.erase(step.targets[0].id);
        forget_readers(assigned);
      } else {
        forget(assigned);
      }
    }
  }

 private:
  using Values = std::map<int, Expr>;

  static void meet(Values& into, const Values& other) {
    std::erase_if(into, [&](const auto& entry) {
      return !other.contains(entry.first) || !same(entry.second, other.at(entry.first));
    });
  }

  void forget_readers(const std::set<int>& cells) {
    std::erase_if(values_, [&](const auto& entry) {
      bool is_read = false;
      for_each_node(entry.second, [&](const Expr& node) { is_read |= is_cell(node) && cells.contains(node.id); });
      return is_read;
    });
  }

  void forget(const std::set<int>& cells) {
    for (const int cell : cells) values_.erase(cell);
    forget_readers(cells);
  }

  [[nodiscard]] Expr now(const Expr& expr) const {
    return rewritten(expr, [&](const Expr& node) {
      return node.op == Op::local && values_.contains(node.id) ? values_.at(node.id) : node;
    });
  }

  Expr in_subscripts(Expr use) {
    if (use.op != Op::load) return use;
    for (Expr& subscript : residual_.elements[use.id].subscripts) subscript = now(subscript);
    return use;
  }

  Residual& residual_;
  Values values_;
  std::map<int, Values> at_labels_;
};

bool drop_unread(const Residual& residual, Steps& steps, const std::set<int>& read) {
  bool has_dropped = std::erase_if(steps, [&](const Step& step) {
                       return step.kind == Kind::assign && is_cell(step.targets[0]) &&
                              !read.contains(step.targets[0].id) && !residual.cells[step.targets[0].id].is_output &&
                              !contains(step.value, Op::load);
                     }) > 0;
  for (Step& step : steps) {
    has_dropped |= drop_unread(residual, step.body, read);
    has_dropped |= drop_unread(residual, step.otherwise, read);
  }
  return has_dropped;
}

}  // namespace

void propagate_subscripts(Residual& residual) {
  Propagator(residual).walk(residual.loop()->body);
  for (bool has_dropped = true; has_dropped;) {
    std::set<int> read;
    for_each_step(residual.steps, [&](const Step& step) {
      for_each_use(residual, step, [&](const Expr& use) { read.insert(is_cell(use) ? use.id : -1); });
    });
    has_dropped = drop_unread(residual, residual.loop()->body, read);
  }
}

}  // namespace loopcast::control
