#pragma once

// A residual as the C of a plain nest, which the mapper then plans like any other.

#include <optional>
#include <string>
#include <vector>

#include "mapper/region/residual.hpp"

namespace loopcast::control {

/// Its parameters are the inputs, then the arrays, and then a pointer for each output and one for the stop.
struct NestText {
  std::string name{};
  std::vector<std::string> declarations{};  ///< of the parameters
  std::vector<std::string> names{};
  std::string body{};
  std::vector<int> inputs{};
  std::vector<int> arrays{};
  std::vector<int> outputs{};  ///< cells
  std::vector<Step> stops{};  ///< if there are any, the last result is 0, or 1 more than the position of one that fired

  [[nodiscard]] std::string whole() const;
};

/// Nothing if it has what no nest can, such as a `break`.
std::optional<NestText> nest_text(Residual residual, const std::string& name, FloatMode mode);

}  // namespace loopcast::control
