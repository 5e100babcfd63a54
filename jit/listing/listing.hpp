#pragma once

// One rank's part of a plan, as text. No header of LLVM is needed to use this one.

#include <string>
#include <vector>

#include "jit/orc/tap.hpp"
#include "mapper/candidates/choice.hpp"
#include "mapper/frontend/frontend.hpp"

namespace loopcast {

/// The steps and tiles of a rank as the body of a C function with the nest's signature, on whole arrays. Exchanges
/// are comments, and a tile's loops have the order from which its kernel starts.
std::string rank_as_c(const Choice& choice, int rank, const std::vector<Parameter>& signature);

/// The optimised kernel of each stage. All ranks run the same ones.
std::string kernels_as(Tap::Form form, const Choice& choice);

}  // namespace loopcast
