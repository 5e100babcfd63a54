#pragma once

#include <string>

#include "jit/codegen/frame.hpp"

namespace loopcast::tiling {

/// A pure function of <math.h> or <stdlib.h>, on scalars or vectors. In strict mode it has the C library's bits.
llvm::Value* call_math(Frame& frame, const std::string& name, Type result, Emitter::Values operands);

/// The square roots of doubles to within 1 ulp, by multiply-adds, which leave the processor's slow divider free. Null
/// if the host has no estimate to start from.
llvm::Value* root_by_newton(Frame& frame, llvm::Value* square);

}  // namespace loopcast::tiling
