#include "jit/codegen/opaque.hpp"

#include <llvm/Bitcode/BitcodeReader.h>
#include <llvm/IR/Module.h>
#include <llvm/Linker/Linker.h>

#include "jit/orc/session.hpp"
#include "jit/orc/target.hpp"
#include "mapper/frontend/clang/bitcode.hpp"

namespace loopcast {

ObjectCode compile_c(const std::string& text, const std::string& entry, bool may_fuse) {
  Session session;
  llvm::Module& module = session.module();
  // LLVM would print a warning for each loop that it was asked to vectorise in vain.
  module.getContext().setDiagnosticHandlerCallBack([](const llvm::DiagnosticInfo* /*unused*/, void* /*unused*/) {});
  const std::string bitcode =
      bitcode_of(invocation_of({.text = text, .is_sealed = true}, false),
                 {"-fno-builtin", "-pic-level", "2", may_fuse ? "-ffp-contract=fast" : "-ffp-contract=off"});
  std::unique_ptr<llvm::Module> made = require(llvm::parseBitcodeFile({bitcode, entry}, module.getContext()));
  made->setTargetTriple(module.getTargetTriple());
  made->setDataLayout(module.getDataLayout());
  // Clang has compiled for any processor of the family.
  for (llvm::Function& function : *made) {
    for (const char* name : {"target-cpu", "target-features", "tune-cpu", "min-legal-vector-width"})
      function.removeFnAttr(name);
  }
  if (llvm::Linker::linkModules(module, std::move(made))) throw std::runtime_error("LLVM cannot link an opaque region");
  return session.compile(entry, Effort::full);
}

}  // namespace loopcast
