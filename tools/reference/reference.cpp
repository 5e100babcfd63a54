#include "tools/reference/reference.hpp"

#include <clang/CodeGen/CodeGenAction.h>
#include <clang/Frontend/CompilerInstance.h>
#include <clang/Frontend/TextDiagnosticBuffer.h>
#include <llvm-c/Core.h>
#include <llvm-c/LLJIT.h>
#include <llvm-c/Target.h>
#include <llvm-c/Transforms/PassBuilder.h>
#include <llvm/IR/Module.h>
#include <llvm/Support/VirtualFileSystem.h>

#include <stdexcept>

#include "mapper/frontend/clang/invocation.hpp"
#include "support/room.hpp"

namespace loopcast {
namespace {

[[noreturn]] void fail(const std::string& cause) {
  throw std::runtime_error("cannot compile the reference: " + cause);
}

void require(LLVMErrorRef error) {
  if (error == nullptr) return;
  const std::unique_ptr<char, void (*)(char*)> message(LLVMGetErrorMessage(error), LLVMDisposeErrorMessage);
  fail(message.get());
}

std::unique_ptr<llvm::Module> translate(const Invocation& invocation, llvm::LLVMContext& context) {
  // Without built-in functions, LLVM cannot put its own idea of a <math.h> function in place of the C library's.
  std::vector<const char*> arguments = {"-O2",     "-disable-llvm-passes", "-ffp-contract=off",
                                        "-fwrapv", "-fno-builtin",         "-relaxed-aliasing"};
  for (const std::string& argument : invocation.arguments) arguments.push_back(argument.c_str());
  const auto files = llvm::makeIntrusiveRefCnt<llvm::vfs::InMemoryFileSystem>();
  if (const std::error_code error = files->setCurrentWorkingDirectory("/")) fail(error.message());
  for (const auto& [path, text] : invocation.files)
    files->addFile(path, 0, llvm::MemoryBuffer::getMemBuffer(text, path));

  clang::TextDiagnosticBuffer messages;
  clang::CompilerInstance compiler;
  compiler.createDiagnostics(&messages, false);
  clang::CompilerInvocation::CreateFromArgs(compiler.getInvocation(), arguments, compiler.getDiagnostics());
  compiler.createDiagnostics(&messages, false);  // again, now with the options
  compiler.createFileManager(files);
  clang::EmitLLVMOnlyAction action(&context);
  compiler.ExecuteAction(action);
  if (messages.err_begin() != messages.err_end()) fail(messages.err_begin()->second);
  std::unique_ptr<llvm::Module> module = action.takeModule();
  if (!module) fail("Clang gave no code");
  return module;
}

/// Other code in the file, such as a `main`, may call functions that exist nowhere in this process. With all but the
/// entry made private, the optimiser drops that code.
void keep_only_entry(llvm::Module& module) {
  for (llvm::GlobalVariable& list : llvm::make_early_inc_range(module.globals())) {
    if (list.hasAppendingLinkage()) list.eraseFromParent();  // constructors, and what is marked as used
  }
  for (llvm::GlobalValue& value : module.global_values()) {
    if (!value.isDeclaration() && value.getName() != entry_name) value.setLinkage(llvm::GlobalValue::InternalLinkage);
  }
  const std::unique_ptr<LLVMOpaquePassBuilderOptions, void (*)(LLVMPassBuilderOptionsRef)> options(
      LLVMCreatePassBuilderOptions(), LLVMDisposePassBuilderOptions);
  require(LLVMRunPasses(llvm::wrap(&module), "default<O1>", nullptr, options.get()));
}

}  // namespace

Reference::Reference(const Source& source, const ParsedNest& nest) {
  require_address_space();
  Invocation invocation = invocation_of(seal(source));
  invocation.files.at(invocation.arguments.back()) += entry_text(nest);

  LLVMInitializeNativeTarget();
  LLVMInitializeNativeAsmPrinter();
  const std::unique_ptr<LLVMOrcOpaqueThreadSafeContext, void (*)(LLVMOrcThreadSafeContextRef)> context(
      LLVMOrcCreateNewThreadSafeContext(), LLVMOrcDisposeThreadSafeContext);
  std::unique_ptr<llvm::Module> module =
      translate(invocation, *llvm::unwrap(LLVMOrcThreadSafeContextGetContext(context.get())));
  keep_only_entry(*module);

  LLVMOrcLLJITRef jit = nullptr;
  require(LLVMOrcCreateLLJIT(&jit, nullptr));
  code_ = std::shared_ptr<LLVMOrcOpaqueLLJIT>(
      jit, [](LLVMOrcLLJITRef done) { LLVMConsumeError(LLVMOrcDisposeLLJIT(done)); });
  require(LLVMOrcLLJITAddLLVMIRModule(jit, LLVMOrcLLJITGetMainJITDylib(jit),
                                      LLVMOrcCreateNewThreadSafeModule(llvm::wrap(module.release()), context.get())));
  LLVMOrcExecutorAddress address = 0;
  require(LLVMOrcLLJITLookup(jit, &address, entry_name));
  entry_ = reinterpret_cast<NestEntry>(address);
}

void Reference::run(const std::vector<Scalar>& arguments, const std::vector<void*>& arrays) const {
  run_on_large_stack([&] { entry_(arguments.data(), arrays.data()); });
}

}  // namespace loopcast
