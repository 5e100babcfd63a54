#pragma once

#include <string>

#include "jit/orc/linker.hpp"

namespace loopcast {

/// Compiles the C of an opaque region with LLVM's own optimiser. If it `may_fuse`, a multiply and an add may be one.
ObjectCode compile_c(const std::string& text, const std::string& entry, bool may_fuse);

}  // namespace loopcast
