#include "jit/orc/back_end.hpp"

#include <llvm/IR/LegacyPassManager.h>
#include <llvm/Pass.h>
#include <llvm/Target/TargetMachine.h>

#include <algorithm>
#include <array>

#include "jit/orc/target.hpp"

namespace loopcast {
namespace {

/// These take a third of the time on a lean kernel, and gain nothing there. Its inner loops have no branches, and step
/// through memory by a constant, which an address of x86 does by itself. A pass that LLVM renames just runs again.
constexpr std::array<llvm::StringRef, 15> needless_passes{
    "Canonicalize Freeze Instructions in Loops",
    "Constant Hoisting",
    "Early If-Conversion",
    "Early Tail Duplication",
    "Live Range Shrink",
    "Loop Strength Reduction",
    "Machine InstCombiner",
    "Merge contiguous icmps into a memcmp",
    "Post RA top-down list latency scheduler",
    "PostRA Machine Sink",
    "Shrink Wrapping analysis",
    "Tail Duplication",
    "X86 Domain Reassignment Pass",
    "X86 LEA Optimize",
    "X86 cmov Conversion",
};

/// LLVM's own switches for leaving passes out are global, and the application may use LLVM too.
class Passes : public llvm::legacy::PassManager {
 public:
  explicit Passes(bool is_lean) : is_lean_(is_lean) {}

  void add(llvm::Pass* pass) override {
    std::unique_ptr<llvm::Pass> owned(pass);
    if (!is_lean_ || std::ranges::count(needless_passes, pass->getPassName()) == 0) PassManager::add(owned.release());
  }

 private:
  bool is_lean_;
};

}  // namespace

llvm::TargetMachine& target_machine(Effort effort) {
  // One that has run without optimisation keeps its quick selection of instructions.
  auto& machine =
      own_of_thread<std::array<std::unique_ptr<llvm::TargetMachine>, 2>, Passes>()[effort == Effort::none ? 0 : 1];
  if (machine) return *machine;
  machine = require(describe_host().createTargetMachine());
  machine->setOptLevel(effort == Effort::none ? llvm::CodeGenOptLevel::None : llvm::CodeGenOptLevel::Default);
  return *machine;
}

std::string generate_code(llvm::Module& module, Effort effort, llvm::CodeGenFileType form) {
  llvm::TargetMachine& machine = target_machine(effort);
  llvm::SmallVector<char, 0> bytes;
  llvm::raw_svector_ostream stream(bytes);
  {
    Passes passes(effort == Effort::lean && machine.getTargetTriple().isX86());
    if (machine.addPassesToEmitFile(passes, stream, nullptr, form))
      throw std::runtime_error("LLVM cannot write code for this processor");
    passes.run(module);
  }
  return {bytes.begin(), bytes.end()};
}

}  // namespace loopcast
