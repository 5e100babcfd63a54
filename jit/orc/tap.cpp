#include "jit/orc/tap.hpp"

#include <llvm/IR/Module.h>
#include <llvm/Transforms/Utils/Cloning.h>

#include "jit/orc/back_end.hpp"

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

void Tap::offer(const llvm::Module& module, Effort effort) {
  if (open_tap == nullptr) return;
  llvm::raw_string_ostream out(open_tap->text_);
  if (open_tap->form_ == Form::llvm) {
    module.print(out, nullptr);
  } else {
    out << generate_code(*llvm::CloneModule(module), effort, llvm::CodeGenFileType::AssemblyFile);
  }
}

}  // namespace loopcast
