#pragma once

// The parts of a plan, written in the nest's own names.

#include <string>
#include <vector>

#include "mapper/candidates/choice.hpp"

namespace loopcast {

using Names = std::vector<std::string>;

/// A statement's counters, made to differ from each other and from the sizes, as isl's notation demands.
Names counters_of(const Program& program, int statement);

/// An array's indices are named after the counters that subscript it.
Names indices_of(const Choice& choice, int variable);

/// The virtual processor of a statement's instance.
std::vector<Affine> allocation_of(const Plan& plan, int statement);

/// "[i, j - 1]"; "[0]" if there are no functions.
std::string tuple_text(const Program& program, const std::vector<Affine>& functions, const Names& names);

/// "u[y - 1][x]".
std::string reference_text(const Analysis& analysis, AccessId id);

/// Where the source has an access. One that a rewriting added has the place of its statement.
const SourcePlace& place_of(const Program& program, AccessId id);

/// "reads" or "writes".
std::string verb_of(const Program& program, AccessId id);

/// "A[0..63, 128..191, ..., 896..959][0..999]".
std::string region_text(const std::string& array, const Region& region);

/// "i in 4 blocks, j in cyclic blocks of 64 over 2 ranks". Empty if no axis is split.
std::string dealing_text(const std::vector<Axis>& axes, const Names& names);

}  // namespace loopcast
