#include "mapper/region/jumps.hpp"

#include <algorithm>
#include <map>
#include <set>
#include <utility>

#include "mapper/ir/fold.hpp"

namespace loopcast::control {
namespace {

using Kind = Step::Kind;
using Labels = std::set<int>;

bool ends_in_jump(const Steps& steps) {
  return !steps.empty() && steps.back().kind == Kind::jump && steps.back().id != next_iteration;
}

void append(Steps& to, Steps from) {
  std::ranges::move(from, std::back_inserter(to));
}

/// Takes the declarations out, since their scope must not end with a new block.
Steps take_declarations(Steps& steps) {
  const auto others = std::ranges::stable_partition(steps, [](const Step& step) { return step.kind == Kind::declare; });
  Steps declarations(std::make_move_iterator(steps.begin()), std::make_move_iterator(others.begin()));
  steps.erase(steps.begin(), others.begin());
  return declarations;
}

/// Moves what a jump passes into the other arm of its branch. `next` has the labels that follow the steps at once.
void make_arms(Steps& steps, const Labels& next) {
  for (std::size_t at = 0; at < steps.size(); ++at) {
    const auto rest = steps.begin() + static_cast<std::ptrdiff_t>(at) + 1;
    auto end = std::ranges::find(rest, steps.end(), Kind::label, &Step::kind);
    Labels reached;
    for (auto label = end;; ++label) {
      if (label == steps.end()) reached.insert(next.begin(), next.end());
      if (label == steps.end() || label->kind != Kind::label) break;
      reached.insert(label->id);
    }
    const auto leaves = [&](const Steps& arm) { return ends_in_jump(arm) && reached.contains(arm.back().id); };
    if (steps[at].kind == Kind::branch && leaves(steps[at].body) != leaves(steps[at].otherwise)) {
      Steps passed(std::make_move_iterator(rest), std::make_move_iterator(end));
      steps.erase(rest, end);
      Steps declarations = take_declarations(passed);
      append(leaves(steps[at].body) ? steps[at].otherwise : steps[at].body, std::move(passed));
      steps.insert(steps.begin() + static_cast<std::ptrdiff_t>(at), declarations.begin(), declarations.end());
      at += declarations.size();
    }
    const bool is_last = at + 1 == steps.size() || steps[at + 1].kind == Kind::label;
    Step& step = steps[at];
    make_arms(step.body, is_last && step.kind == Kind::branch ? reached : Labels{});
    make_arms(step.otherwise, is_last ? reached : Labels{});
    if (is_last && step.kind == Kind::jump && reached.contains(step.id)) step = {.kind = Kind::declare};
  }
}

class FlagMaker {
 public:
  explicit FlagMaker(Residual& residual) : residual_(residual) {}

  /// Gives the labels to which control may be on its way at the end. `last` has those at the end of the open loop.
  Labels rewrite(Steps& steps, const Labels& last) {
    Labels pending;
    Steps done;
    Steps guarded;  ///< by the flags of the pending labels
    const auto close = [&] {
      Expr goes_on = number(Type::i32, 1);
      for (const int label : pending) goes_on = both(std::move(goes_on), negation(flag(label)));
      append(done, take_declarations(guarded));
      if (guarded.empty()) return;
      const SourcePlace place = guarded[0].place;
      done.push_back({.kind = Kind::branch, .place = place, .value = goes_on, .body = std::exchange(guarded, {})});
    };
    for (Step& step : steps) {
      if (step.kind == Kind::label) {
        close();
        if (pending.erase(step.id) == 0) continue;
        done.insert(done.begin(),
                    {{.kind = Kind::declare, .cells = {flag(step.id).id}},
                     {.place = done[0].place, .targets = {flag(step.id)}, .value = number(Type::i32, 0)}});
        continue;
      }
      const Labels begun = rewrite(step, last);
      (pending.empty() ? done : guarded).push_back(std::move(step));
      if (begun.empty()) continue;
      close();
      pending.insert(begun.begin(), begun.end());
    }
    close();
    steps = std::move(done);
    return pending;
  }

  bool has_left_a_loop = false;

 private:
  Labels rewrite(Step& step, const Labels& last) {
    if (step.kind == Kind::jump && (step.id == next_iteration || last.contains(step.id))) {
      step.id = next_iteration;
    } else if (step.kind == Kind::jump) {
      const int label = step.id;
      step = {.place = step.place, .targets = {flag(label)}, .value = number(Type::i32, 1)};
      return {label};
    } else if (step.kind == Kind::loop) {
      Labels own;
      for (auto end = step.body.rbegin(); end != step.body.rend() && end->kind == Kind::label; ++end)
        own.insert(end->id);
      has_left_a_loop |= !rewrite(step.body, own).empty();
    } else if (step.kind == Kind::branch) {
      Labels pending = rewrite(step.body, last);
      pending.merge(rewrite(step.otherwise, last));
      return pending;
    }
    return {};
  }

  Expr flag(int label) {
    const auto [entry, is_new] = flags_.try_emplace(label, residual_.cells.size());
    if (is_new) residual_.cells.push_back({"has_jumped"});
    return {.op = Expr::Op::local, .id = entry->second};
  }

  Residual& residual_;
  std::map<int, int> flags_;
};

}  // namespace

bool remove_jumps(Residual& residual) {
  make_arms(residual.steps, {});
  FlagMaker flags(residual);
  return flags.rewrite(residual.steps, {}).empty() && !flags.has_left_a_loop;
}

}  // namespace loopcast::control
