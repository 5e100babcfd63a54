#include "mapper/frontend/outline.hpp"

#include <set>

#include "mapper/frontend/fold.hpp"
#include "mapper/frontend/outliner.hpp"

namespace loopcast {
namespace {

bool is_assignment(const Step& step) {
  return step.kind == Step::Kind::assign || step.kind == Step::Kind::initialise;
}

/// Adds the variables that feed the needed ones, and says whether any of the steps is needed.
bool find_needed(const Outline& outline, const std::vector<Step>& steps, std::set<int>& needed) {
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
void remove_unneeded(Outline& outline, std::vector<Step>& steps, const std::set<int>& needed) {
  for (Step& step : steps) remove_unneeded(outline, step.body, needed);
  std::erase_if(steps, [&](const Step& step) {
    if (!is_assignment(step)) return step.kind == Step::Kind::when && step.body.empty();
    const int variable = outline.references[step.id].variable;
    if (outline.variables[variable].variable.parameter >= 0) outline.parameters[variable].is_written = true;
    return !needed.contains(variable);
  });
}

}  // namespace

Outline outline_of(const Syntax& syntax) {
  Outline outline = Outliner(syntax).run();
  std::set<int> needed;
  for (const Declared& declared : outline.variables) {
    if (declared.variable.parameter >= 0) needed.insert(declared.variable.parameter);
  }
  for (std::size_t count = 0; count != needed.size();) {
    count = needed.size();
    find_needed(outline, outline.steps, needed);
  }
  remove_unneeded(outline, outline.steps, needed);
  return outline;
}

}  // namespace loopcast
