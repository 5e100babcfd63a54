#pragma once

#include <vector>

#include "mapper/transform/edit.hpp"

namespace loopcast::passes {

/// Of the loops from depth `first` up to `end` around some accesses of one variable, those in which a copy for each
/// iteration is worth its memory. The variable must be private in all of them.
std::vector<int> loops_worth_expanding(const Program& program, const Accesses& accesses, int first, int end);

/// Moves the accesses to `variable`, with the counters of the loops as new first subscripts.
void expand(Program& program, const Accesses& accesses, const std::vector<int>& loops, int variable);

}  // namespace loopcast::passes
