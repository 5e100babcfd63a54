#pragma once

#include <string>

#include "jit/codegen/frame.hpp"

namespace loopcast::tiling {

/// A pure function of <math.h> or <stdlib.h>, on scalars or vectors. In strict mode it has the C library's bits.
llvm::Value* call_math(Frame& frame, const std::string& name, Type result, Emitter::Values operands);

}  // namespace loopcast::tiling
