#include "tools/reference/reference.hpp"

#include <llvm-c/Core.h>
#include <llvm-c/LLJIT.h>
#include <llvm-c/Target.h>
#include <llvm-c/Transforms/PassBuilder.h>
#include <llvm/Bitcode/BitcodeReader.h>
#include <llvm/Config/llvm-config.h>
#include <llvm/IR/Constants.h>
#include <llvm/IR/Instructions.h>
#include <llvm/IR/Module.h>

#include <stdexcept>

#include "mapper/frontend/clang/bitcode.hpp"
#include "support/room.hpp"
#include "tools/reference/routine_entry.hpp"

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
  const std::string bitcode =
      bitcode_of(invocation, {"-ffp-contract=off", "-fwrapv", "-fno-builtin", "-relaxed-aliasing"});
  auto module = llvm::parseBitcodeFile({bitcode, "reference"}, context);
  require(llvm::wrap(module.takeError()));
  return std::move(*module);
}

/// The call under test has printed already.
void silence(llvm::Module& module) {
  for (const char* name : {"printf", "fprintf", "puts", "fputs", "putchar", "fputc", "putc"}) {
    llvm::Function* function = module.getFunction(name);
    if (function == nullptr || !function->isDeclaration() || !function->getReturnType()->isIntegerTy()) continue;
    llvm::ReturnInst::Create(module.getContext(), llvm::ConstantInt::get(function->getReturnType(), 0),
                             llvm::BasicBlock::Create(module.getContext(), "", function));
  }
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

std::string entry_text_of(const Signature& signature) {
  return signature.nest() != nullptr ? entry_text(*signature.nest()) : routine_entry_text(signature);
}

Reference::Reference(const Source& source, Signature nest) : signature_(std::move(nest)) {
  require_address_space();
  Invocation invocation = invocation_of(seal(source));
  invocation.files.at(invocation.arguments.back()) += entry_text_of(signature_);

  LLVMInitializeNativeTarget();
  LLVMInitializeNativeAsmPrinter();
#if LLVM_VERSION_MAJOR >= 21
  LLVMContextRef inner = LLVMContextCreate();
  LLVMOrcThreadSafeContextRef outer = LLVMOrcCreateNewThreadSafeContextFromLLVMContext(inner);
#else
  LLVMOrcThreadSafeContextRef outer = LLVMOrcCreateNewThreadSafeContext();
  LLVMContextRef inner = LLVMOrcThreadSafeContextGetContext(outer);
#endif
  const std::unique_ptr<LLVMOrcOpaqueThreadSafeContext, void (*)(LLVMOrcThreadSafeContextRef)> context(
      outer, LLVMOrcDisposeThreadSafeContext);
  std::unique_ptr<llvm::Module> module = translate(invocation, *llvm::unwrap(inner));
  silence(*module);
  keep_only_entry(*module);

  LLVMOrcLLJITRef jit = nullptr;
  require(LLVMOrcCreateLLJIT(&jit, nullptr));
  code_ = std::shared_ptr<LLVMOrcOpaqueLLJIT>(
      jit, [](LLVMOrcLLJITRef done) { LLVMConsumeError(LLVMOrcDisposeLLJIT(done)); });
  require(LLVMOrcLLJITAddLLVMIRModule(jit, LLVMOrcLLJITGetMainJITDylib(jit),
                                      LLVMOrcCreateNewThreadSafeModule(llvm::wrap(module.release()), context.get())));
  LLVMOrcExecutorAddress address = 0;
  require(LLVMOrcLLJITLookup(jit, &address, entry_name));
  entry_ = reinterpret_cast<void*>(address);
}

void Reference::run(const std::vector<Scalar>& arguments, const std::vector<void*>& arrays) const {
  run_on_large_stack([&] { reinterpret_cast<NestEntry>(entry_)(arguments.data(), arrays.data()); });
}

Reference::Outcome Reference::run(const CallValues& values, const std::vector<void*>& arrays) const {
  Outcome outcome{values.scalars};
  if (signature_.nest() == nullptr) {
    run_on_large_stack([&] {
      outcome.result =
          call_routine(reinterpret_cast<RoutineEntry>(entry_), signature_, values, arrays, outcome.numbers);
    });
    return outcome;
  }
  std::vector<void*> addresses = arrays;
  std::vector<std::uint64_t> words(arrays.size());
  const std::vector<Parameter>& parameters = signature_.parameters();
  for (std::size_t at = 0; at < words.size(); ++at) {
    store_scalar(parameters[at].type, values.scalars[at], &words[at]);
    if (values.shapes[at].empty()) addresses[at] = &words[at];
  }
  run(values.scalars, addresses);
  for (std::size_t at = 0; at < words.size(); ++at) outcome.numbers[at] = load_scalar(parameters[at].type, &words[at]);
  return outcome;
}

}  // namespace loopcast
