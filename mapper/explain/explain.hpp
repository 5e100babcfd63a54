#pragma once

#include <string>

#include "mapper/frontend/frontend.hpp"
#include "mapper/plan/settings.hpp"

namespace loopcast {

/// One account of a mapping, in two forms.
struct Explanation {
  std::string text;
  std::string json;  ///< an object with "statements", "arrays" and "exchanges"; with sizes, "grid" and "predicted" too
};

struct Choice;

/// The plan that was chosen.
Explanation explain(const Choice& choice);

/// The plan that would run at these sizes on this many ranks.
Explanation explain(const BoundProgram& call, int ranks, const Settings& settings);

/// The parametric functions alone.
Explanation explain(const std::shared_ptr<const Program>& program, int ranks, const Settings& settings);

}  // namespace loopcast
