#include "mapper/frontend/outline.hpp"

#include <algorithm>
#include <iterator>
#include <set>

#include "mapper/frontend/derived_sizes.hpp"
#include "mapper/frontend/limits.hpp"
#include "mapper/frontend/outliner.hpp"
#include "mapper/frontend/switches.hpp"
#include "mapper/ir/fold.hpp"

namespace loopcast::frontend {
namespace {

bool is_assignment(const Construct& step) {
  return step.kind == Construct::Kind::assign || step.kind == Construct::Kind::initialise;
}

/// Adds the variables that feed the needed ones, and says whether any of the steps is needed.
bool find_needed(const Outline& outline, const std::vector<Construct>& steps, std::set<int>& needed) {
  bool any = false;
  for (auto step = steps.rbegin(); step != steps.rend(); ++step) {
    if (is_assignment(*step) ? !needed.contains(outline.references[step->id].variable)
                             : !find_needed(outline, step->body, needed))
      continue;
    any = true;
    for_each_node(step->value, [&](const Expr& node) {
      if (node.op == Expr::Op::load) needed.insert(outline.references[node.id].variable);
    });
  }
  return any;
}

/// Loops stay even when they are empty, since one that cannot end is an error.
void remove_unneeded(Outline& outline, std::vector<Construct>& steps, const std::set<int>& needed) {
  for (Construct& step : steps) remove_unneeded(outline, step.body, needed);
  std::erase_if(steps, [&](const Construct& step) {
    if (!is_assignment(step)) return step.kind == Construct::Kind::when && step.body.empty();
    const int variable = outline.references[step.id].variable;
    if (outline.variables[variable].variable.parameter >= 0) outline.parameters[variable].is_written = true;
    return !needed.contains(variable);
  });
}

/// What some steps do to scalars.
struct Use {
  std::set<int> exposed{};  ///< perhaps read before they are written
  std::set<int> written{};  ///< perhaps
  std::set<int> killed{};   ///< written for sure
};

/// How many steps from `at` belong together: two for the arms of an `if` with an `else`.
std::size_t arms_at(const std::vector<Construct>& steps, std::size_t at) {
  const bool has_else = at + 1 < steps.size() && steps[at].kind == Construct::Kind::when &&
                        steps[at + 1].kind == Construct::Kind::when &&
                        same(steps[at + 1].value, negation(steps[at].value));
  return has_else ? 2 : 1;
}

Use use_of(const Outline& outline, const std::vector<Construct>& steps, std::size_t first, std::size_t end) {
  Use all;
  for (std::size_t at = first; at < end; at += arms_at(steps, at)) {
    const Construct& step = steps[at];
    Use use = use_of(outline, step.body, 0, step.body.size());
    Use otherwise = arms_at(steps, at) == 2 ? use_of(outline, steps[at + 1].body, 0, steps[at + 1].body.size()) : Use{};
    std::erase_if(use.killed, [&](int variable) { return !otherwise.killed.contains(variable); });
    use.exposed.merge(otherwise.exposed);
    use.written.merge(otherwise.written);
    for_each_node(step.value, [&](const Expr& node) {
      if (node.op == Expr::Op::load) use.exposed.insert(outline.references[node.id].variable);
    });
    if (is_assignment(step) && outline.references[step.id].subscripts.empty()) {
      use.written = use.killed = {outline.references[step.id].variable};
    }
    std::ranges::set_difference(use.exposed, all.killed, std::inserter(all.exposed, all.exposed.end()));
    all.written.merge(use.written);
    all.killed.merge(use.killed);
  }
  return all;
}

/// Later stages take a write under a condition on data to keep the old value alive. Where the old value of a scalar
/// is dead, an assignment before the condition tells them so. `live` holds the scalars needed after the steps.
void kill_dead_scalars(Outline& outline, std::vector<Construct>& steps, std::set<int> live) {
  std::vector<std::size_t> starts;
  for (std::size_t at = 0; at < steps.size(); at += arms_at(steps, at)) starts.push_back(at);
  for (std::size_t end = steps.size(); !starts.empty(); end = starts.back(), starts.pop_back()) {
    const std::size_t at = starts.back();
    const Use use = use_of(outline, steps, at, end);
    const bool is_on_data = steps[at].kind == Construct::Kind::when && !is_fixed(steps[at].value);
    if (steps[at].kind == Construct::Kind::loop) live.insert(use.exposed.begin(), use.exposed.end());
    for (std::size_t arm = at; arm < end && !is_on_data; ++arm) kill_dead_scalars(outline, steps[arm].body, live);
    for (const int variable : use.killed) live.erase(variable);
    live.insert(use.exposed.begin(), use.exposed.end());
    for (const int variable : use.written) {
      if (!is_on_data || live.contains(variable)) continue;
      const SourcePlace place = steps[at].place;
      steps.insert(steps.begin() + static_cast<std::ptrdiff_t>(at),
                   {.place = place,
                    .id = static_cast<int>(outline.references.size()),
                    .value = number(outline.variables[variable].variable.type, 0)});
      outline.references.push_back({.variable = variable, .place = place});
    }
  }
}

}  // namespace

Parameter Outline::parameter_at(int position) const {
  const DerivedSize* size = derived_at(position);
  return size == nullptr ? parameters[position] : Parameter{.name = size->name, .type = size->value.type};
}

void for_each_step(std::vector<Construct>& steps, const std::function<void(Construct&)>& visit) {
  for (Construct& step : steps) {
    for_each_step(step.body, visit);
    visit(step);
  }
}

Outline outline_of(const Syntax& syntax) {
  Outline outline = Outliner(syntax).run();
  derive_sizes(outline);
  std::set<int> needed;
  for (const Declared& declared : outline.variables) {
    if (declared.variable.parameter >= 0) needed.insert(declared.variable.parameter);
  }
  // Each round finds at least one more assignment that is needed.
  for (std::size_t count = 0, round = 0; count != needed.size(); ++round) {
    if (round > max_statements) {
      refuse(outline.place, "the nest has more than " + std::to_string(max_statements) + " statements",
             "split it into several nests");
    }
    count = needed.size();
    find_needed(outline, outline.steps, needed);
  }
  remove_unneeded(outline, outline.steps, needed);
  kill_dead_scalars(outline, outline.steps, {});
  find_switches(outline);
  return outline;
}

}  // namespace loopcast::frontend
