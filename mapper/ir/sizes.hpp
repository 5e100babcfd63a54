#pragma once

#include <cstdint>
#include <vector>

#include "support/region.hpp"

namespace loopcast {

/// What a call fixes about a program.
struct Sizes {
  std::vector<std::int64_t> values{};  ///< of `Program::sizes`
  /// By position in the signature, the elements of each array as the program indexes them; nothing for a scalar.
  /// A flat array whose dimensions were recovered has more of them than its argument, and its last row may
  /// reach past the argument's end.
  std::vector<Box> boxes{};
  auto operator<=>(const Sizes&) const = default;
};

}  // namespace loopcast
