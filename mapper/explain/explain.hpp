#pragma once

#include <functional>
#include <string>
#include <vector>

#include "mapper/allocation/settings.hpp"
#include "mapper/frontend/frontend.hpp"

namespace loopcast {

/// One account of a mapping, in two forms.
struct Explanation {
  std::string text;
  std::string json;  ///< an object with "statements", "arrays" and "exchanges"; with sizes, "grid" and "predicted" too
  std::function<std::string()> pictures{};  ///< for its page, if it has any
};

struct Choice;

/// The plan that was chosen. The settings tell where the user overruled the costs.
Explanation explain(const Choice& choice, const Settings& settings = {});

/// Its parametric functions alone.
Explanation explain_functions(const Choice& choice, const Settings& settings);

/// The same account, with the text of the source lines that it names.
Explanation with_quotes(const Explanation& explanation, const Source& source);

/// The lines of the source's file that an account calls so, without control characters. None if there is no such file.
std::vector<std::string> lines_of(const Source& source, const std::string& file);

}  // namespace loopcast
