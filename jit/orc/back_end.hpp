#pragma once

// From optimised IR to an object file, or to assembly.

#include <llvm/Support/CodeGen.h>

#include <string>

#include "jit/orc/session.hpp"

namespace llvm {
class TargetMachine;
}

namespace loopcast {

/// The calling thread's own, since making one takes as long as compiling a small kernel.
llvm::TargetMachine& target_machine(Effort effort);

/// It changes the module.
std::string generate_code(llvm::Module& module, Effort effort, llvm::CodeGenFileType form);

}  // namespace loopcast
