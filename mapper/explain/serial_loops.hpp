#pragma once

// Which loops must run in order, and what the user can do about it.
//
// A loop carries a conflict if, within one iteration of the loops around it, two of its iterations touch an element
// and one writes it. That keeps the loop serial only if the conflict lies on a cycle of the loop's statements:
// otherwise the loop can be split in two. In `for (i) x[i] = x[i - 1] + 1` the write and the read form such a cycle.

#include <optional>
#include <string>
#include <vector>

#include "mapper/candidates/choice.hpp"

namespace loopcast {

struct SerialLoop {
  /// Of several dependences, that of the earliest kind is given: it is the hardest to remove.
  enum class Kind : std::uint8_t {
    recurrence,   ///< an iteration reads what an earlier one wrote
    update,       ///< the same, where one statement keeps changing one element
    overwrite,    ///< an iteration overwrites what an earlier one used
    ordered_sum,  ///< a floating accumulation, which strict mode may not reorder
  };

  int depth = 0;  ///< among the loops of both statements
  Kind kind = Kind::recurrence;
  AccessId source{};
  AccessId sink{};
  Vector element{};          ///< one at which it happens
  std::int64_t earlier = 0;  ///< the counter when the source touches that element
  std::int64_t later = 0;    ///< and when the sink does
};

/// The serial loops at these sizes, in the order of the source. Absent if the analysis passes its budget.
std::optional<std::vector<SerialLoop>> find_serial_loops(const Analysis& analysis, const Vector& sizes);

std::string name_of(SerialLoop::Kind kind);

/// How the chosen plan lives with the loop.
std::string effect_of(const SerialLoop& loop, const Plan& plan);

/// What would free the loop, if the plan could gain by that.
std::string remedy_for(const SerialLoop& loop, const Plan& plan);

}  // namespace loopcast
