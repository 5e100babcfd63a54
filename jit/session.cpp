#include "jit/session.hpp"

#include <llvm/ExecutionEngine/Orc/CompileUtils.h>
#include <llvm/ExecutionEngine/Orc/ExecutionUtils.h>
#include <llvm/ExecutionEngine/Orc/LLJIT.h>
#include <llvm/IR/Verifier.h>
#include <llvm/Passes/PassBuilder.h>
#include <llvm/Support/TargetSelect.h>

#include <map>
#include <stdexcept>

#include "jit/listing/tap.hpp"

namespace loopcast {
namespace {

void require(llvm::Error error) {
  if (error) throw std::runtime_error("LLVM failed: " + llvm::toString(std::move(error)));
}

template <class Value>
Value require(llvm::Expected<Value> value) {
  require(value.takeError());
  return std::move(*value);
}

llvm::orc::JITTargetMachineBuilder describe_host() {
  static const llvm::orc::JITTargetMachineBuilder host = [] {
    llvm::InitializeNativeTarget();
    llvm::InitializeNativeTargetAsmPrinter();
    auto builder = require(llvm::orc::JITTargetMachineBuilder::detectHost());
    // A multiply and an add fuse only where the instructions themselves allow it.
    builder.getOptions().AllowFPOpFusion = llvm::FPOpFusion::Strict;
    builder.setRelocationModel(llvm::Reloc::PIC_).setCodeModel(llvm::CodeModel::Small);
    return builder;
  }();
  return host;
}

const char* pipeline_for(Effort effort) {
  switch (effort) {
    case Effort::none:
      return "function(mem2reg)";
    case Effort::lean:
      return "function(mem2reg,early-cse,simplifycfg,instcombine<no-verify-fixpoint>,reassociate,"
             "loop-mssa(loop-rotate,licm),gvn,simplifycfg)";
    default:
      return "default<O2>";
  }
}

void optimise(llvm::Module& module, llvm::TargetMachine& machine, Effort effort) {
  llvm::LoopAnalysisManager loops;
  llvm::FunctionAnalysisManager functions;
  llvm::CGSCCAnalysisManager components;
  llvm::ModuleAnalysisManager modules;
  llvm::PipelineTuningOptions tuning;
  tuning.SLPVectorization = true;
  llvm::PassBuilder builder(&machine, tuning);
  builder.registerModuleAnalyses(modules);
  builder.registerCGSCCAnalyses(components);
  builder.registerFunctionAnalyses(functions);
  builder.registerLoopAnalyses(loops);
  builder.crossRegisterProxies(loops, functions, components, modules);
  llvm::ModulePassManager passes;
  require(builder.parsePassPipeline(passes, pipeline_for(effort)));
  passes.run(module, modules);
}

}  // namespace

struct Session::State {
  llvm::LLVMContext context;
  llvm::Module module{"loopcast", context};
  std::unique_ptr<llvm::TargetMachine> machine = require(describe_host().createTargetMachine());
  std::map<std::string, void*> symbols;
};

Session::Session() : state_(std::make_unique<State>()) {
  state_->context.setDiscardValueNames(true);
  state_->module.setDataLayout(state_->machine->createDataLayout());
  state_->module.setTargetTriple(state_->machine->getTargetTriple().str());
}

Session::~Session() = default;

llvm::Module& Session::module() {
  return state_->module;
}

void Session::define(const std::string& name, void* address) {
  state_->symbols[name] = address;
}

Code Session::compile(const std::string& entry, Effort effort) {
  std::string faults;
  llvm::raw_string_ostream fault_stream(faults);
  if (llvm::verifyModule(state_->module, &fault_stream)) throw std::runtime_error("invalid LLVM IR: " + faults);
  // Some processors are tuned to half their vector width unless a function asks for more.
  for (llvm::Function& function : state_->module) {
    if (!function.isDeclaration()) function.addFnAttr("prefer-vector-width", "512");
  }
  llvm::TargetMachine& machine = *state_->machine;
  machine.setOptLevel(effort == Effort::none ? llvm::CodeGenOptLevel::None : llvm::CodeGenOptLevel::Default);
  optimise(state_->module, machine, effort);
  Tap::offer(state_->module, machine);
  auto object = require(llvm::orc::SimpleCompiler(machine)(state_->module));

  const std::shared_ptr<llvm::orc::LLJIT> linker = require(llvm::orc::LLJITBuilder()
                                                               .setJITTargetMachineBuilder(describe_host())
                                                               .setPlatformSetUp(llvm::orc::setUpInactivePlatform)
                                                               .create());
  // The default reporter prints. A failure comes back from the look-up as well.
  linker->getExecutionSession().setErrorReporter(llvm::consumeError);
  llvm::orc::JITDylib& library = linker->getMainJITDylib();
  llvm::orc::SymbolMap symbols;
  for (const auto& [name, address] : state_->symbols) {
    symbols[linker->mangleAndIntern(name)] = {llvm::orc::ExecutorAddr::fromPtr(address),
                                              llvm::JITSymbolFlags::Exported};
  }
  if (!symbols.empty()) require(library.define(llvm::orc::absoluteSymbols(std::move(symbols))));
  // An application that loads this library privately, as Python does, need not show libm among its own symbols.
  auto mathematics =
      llvm::orc::DynamicLibrarySearchGenerator::Load("libm.so.6", linker->getDataLayout().getGlobalPrefix());
  if (mathematics) {
    library.addGenerator(std::move(*mathematics));
  } else {
    llvm::consumeError(mathematics.takeError());
  }
  require(linker->addObjectFile(std::move(object)));
  return {require(linker->lookup(entry)).toPtr<void*>(), linker};
}

}  // namespace loopcast
