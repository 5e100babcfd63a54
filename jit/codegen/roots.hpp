#pragma once

// Forces between particles divide by a distance or by its cube. The root and the division both wait for the processor's
// one slow divider, while its reciprocal root takes only an estimate and a few multiply-adds.

#include "jit/codegen/frame.hpp"

namespace loopcast::tiling {

/// Whether it only adds to floating sums, and no comparison, conversion to an integer or call sees a quotient on its
/// way there. One that is a few ulp off then does no more harm than another order of the sum.
bool only_sums_quotients(const Statement& statement);

/// The quotient to within 4 ulp, if the divisor is a square root or its cube, perhaps times other factors. Null if it
/// is not, or the host has no estimate to start from.
llvm::Value* divide_by_root(Frame& frame, llvm::Value* dividend, llvm::Value* divisor);

}  // namespace loopcast::tiling
