#pragma once

// The values that planning passes through, as stable text. `loopcast explain --emit ir` prints them.

#include "mapper/comm/plan.hpp"

namespace loopcast {

std::string program_text(const Program& program);
std::string mapping_text(const Program& program, const Mapping& mapping);
std::string schedule_text(const Schedule& schedule);
/// The plan gives the names.
std::string lowered_text(const Plan& plan);

/// One line for each instruction of a stage, such as "broadcast A.1 along 1". A.1 is footprint 1, of the array A.
std::vector<std::string> instruction_texts(const Plan& plan, int stage);

}  // namespace loopcast
