#pragma once

// What compiling and linking share of LLVM.

#include <llvm/ExecutionEngine/Orc/JITTargetMachineBuilder.h>
#include <llvm/Support/TargetSelect.h>

#include <stdexcept>

#include "support/lasting.hpp"

namespace loopcast {

inline void require(llvm::Error error) {
  if (error) throw std::runtime_error("LLVM failed: " + llvm::toString(std::move(error)));
}

template <class Value>
Value require(llvm::Expected<Value> value) {
  require(value.takeError());
  return std::move(*value);
}

inline llvm::orc::JITTargetMachineBuilder describe_host() {
  static const auto& host = lasting([] {
    llvm::InitializeNativeTarget();
    llvm::InitializeNativeTargetAsmPrinter();
    auto builder = require(llvm::orc::JITTargetMachineBuilder::detectHost());
    // A multiply and an add fuse only where the instructions themselves allow it.
    builder.getOptions().AllowFPOpFusion = llvm::FPOpFusion::Strict;
    builder.setRelocationModel(llvm::Reloc::PIC_).setCodeModel(llvm::CodeModel::Small);
    return builder;
  }());
  return host;
}

}  // namespace loopcast
