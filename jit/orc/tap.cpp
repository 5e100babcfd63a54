#include "jit/orc/tap.hpp"

#include <llvm/ADT/SmallString.h>
#include <llvm/IR/LegacyPassManager.h>
#include <llvm/IR/Module.h>
#include <llvm/Target/TargetMachine.h>
#include <llvm/Transforms/Utils/Cloning.h>

#include <stdexcept>

namespace loopcast {
namespace {

thread_local Tap* open_tap = nullptr;

}  // namespace

Tap::Tap(Form form) : form_(form) {
  open_tap = this;
}

Tap::~Tap() {
  open_tap = nullptr;
}

void Tap::offer(const llvm::Module& module, llvm::TargetMachine& machine) {
  if (open_tap == nullptr) return;
  llvm::SmallString<0> text;
  llvm::raw_svector_ostream out(text);
  if (open_tap->form_ == Form::llvm) {
    module.print(out, nullptr);
  } else {
    const std::unique_ptr<llvm::Module> copy = llvm::CloneModule(module);  // the code generator changes it
    llvm::legacy::PassManager passes;
    if (machine.addPassesToEmitFile(passes, out, nullptr, llvm::CodeGenFileType::AssemblyFile))
      throw std::runtime_error("LLVM cannot write assembly for this processor");
    passes.run(*copy);
  }
  open_tap->text_.append(text.begin(), text.end());
}

}  // namespace loopcast
