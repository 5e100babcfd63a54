#include "jit/orc/session.hpp"

#include <llvm/IR/InstIterator.h>
#include <llvm/IR/Instructions.h>
#include <llvm/IR/Module.h>
#include <llvm/IR/Verifier.h>
#include <llvm/Passes/PassBuilder.h>

#include <stdexcept>

#include "jit/orc/back_end.hpp"
#include "jit/orc/tap.hpp"
#include "jit/orc/target.hpp"
#include "support/room.hpp"

namespace loopcast {
namespace {

const char* pipeline_for(Effort effort) {
  switch (effort) {
    case Effort::none:
      return "function(mem2reg)";
    case Effort::lean:
      return "function(mem2reg,early-cse,simplifycfg,instcombine<no-verify-fixpoint>,reassociate,"
             "loop-mssa(loop-rotate,licm),gvn,simplifycfg)";
    case Effort::brief:
      return "function(mem2reg,early-cse,simplifycfg,instcombine<no-verify-fixpoint>,sccp,"
             "loop(loop-rotate,indvars,loop-deletion),simplifycfg,instcombine<no-verify-fixpoint>,"
             "loop-mssa(indvars,loop-deletion,licm),gvn,simplifycfg,instcombine<no-verify-fixpoint>)";
    default:
      return "default<O3>";
  }
}

/// The x86 back end turns conditional moves into branches where it hopes to shorten a loop's critical path. On data, as
/// in a binary search, those are mispredicted half the time.
void keep_selects(llvm::Module& module) {
  llvm::MDNode* unpredictable = llvm::MDNode::get(module.getContext(), {});
  for (llvm::Function& function : module) {
    for (llvm::Instruction& instruction : llvm::instructions(function)) {
      if (llvm::isa<llvm::SelectInst>(instruction))
        instruction.setMetadata(llvm::LLVMContext::MD_unpredictable, unpredictable);
    }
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
  if (effort == Effort::full) keep_selects(module);
}

}  // namespace

struct Session::State {
  UseOfStatics<Session> statics{"compile new code"};
  llvm::LLVMContext context;
  llvm::Module module{"loopcast", context};
};

Session::Session() {
  require_address_space();
  state_ = std::make_unique<State>();
  state_->context.setDiscardValueNames(true);
  const llvm::TargetMachine& machine = target_machine(Effort::lean);
  state_->module.setDataLayout(machine.createDataLayout());
#if LLVM_VERSION_MAJOR >= 21
  state_->module.setTargetTriple(machine.getTargetTriple());
#else
  state_->module.setTargetTriple(machine.getTargetTriple().str());
#endif
}

Session::~Session() = default;

llvm::Module& Session::module() {
  return state_->module;
}

ObjectCode Session::compile(const std::string& entry, Effort effort) {
  std::string faults;
  llvm::raw_string_ostream fault_stream(faults);
  if (llvm::verifyModule(state_->module, &fault_stream)) throw std::runtime_error("invalid LLVM IR: " + faults);
  // Some processors are tuned to half their vector width unless a function asks for more.
  for (llvm::Function& function : state_->module) {
    if (!function.isDeclaration()) function.addFnAttr("prefer-vector-width", "512");
  }
  optimise(state_->module, target_machine(effort), effort);
  Tap::offer(state_->module, effort);
  return {entry, generate_code(state_->module, effort, llvm::CodeGenFileType::ObjectFile)};
}

}  // namespace loopcast
