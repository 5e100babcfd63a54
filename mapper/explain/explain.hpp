#pragma once

#include <string>
#include <vector>

#include "mapper/frontend/frontend.hpp"
#include "mapper/plan/settings.hpp"

namespace loopcast {

/// One account of a mapping, in two forms.
struct Explanation {
  std::string text;
  std::string json;  ///< an object with "statements", "arrays" and "exchanges"; with sizes, "grid" and "predicted" too
};

struct Choice;

/// The plan that was chosen. The settings tell where the user overruled the costs.
Explanation explain(const Choice& choice, const Settings& settings = {});

/// The plan that would run at these sizes on this many ranks.
Explanation explain(const BoundProgram& call, int ranks, const Settings& settings);

/// The parametric functions alone.
Explanation explain(const std::shared_ptr<const Program>& program, int ranks, const Settings& settings);

/// The same account, with the text of the source lines that it names.
Explanation with_quotes(const Explanation& explanation, const Source& source);

/// The lines of the source's file that an account calls so, without control characters. None if there is no such file.
std::vector<std::string> lines_of(const Source& source, const std::string& file);

}  // namespace loopcast
