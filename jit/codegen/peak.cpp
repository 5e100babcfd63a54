#include "jit/codegen/peak.hpp"

#include <algorithm>
#include <chrono>

#include "jit/codegen/emitter.hpp"
#include "jit/orc/host.hpp"
#include "jit/orc/session.hpp"

namespace loopcast {
namespace {

/// Enough to hide the latency of two pipelines, and few enough for 16 registers.
constexpr int chains = 12;
constexpr std::int64_t rounds = 100'000;

/// double loopcast_peak(double factor)
Code compile_loop(int lanes) {
  Session session;
  llvm::Type* real = llvm::Type::getDoubleTy(session.module().getContext());
  llvm::Function* function = llvm::Function::Create(llvm::FunctionType::get(real, {real}, false),
                                                    llvm::Function::ExternalLinkage, "loopcast_peak", session.module());
  function->addFnAttr("min-legal-vector-width", std::to_string(64 * lanes));
  Emitter emit(function);
  llvm::FastMathFlags flags;
  flags.setAllowContract();
  emit.setFastMathFlags(flags);
  llvm::Value* factor = emit.spread(function->getArg(0), lanes);
  std::vector<llvm::AllocaInst*> sums;
  for (int k = 0; k < chains; ++k)
    emit.CreateStore(llvm::ConstantFP::get(factor->getType(), k + 2),
                     sums.emplace_back(emit.variable(factor->getType())));
  emit.loop(emit.integer(1), emit.integer(rounds), 1, [&](llvm::Value*) {
    for (llvm::AllocaInst* sum : sums)
      emit.CreateStore(emit.CreateFAdd(emit.CreateFMul(emit.read(sum), factor), factor), sum);
  });
  llvm::Value* total = factor;
  for (llvm::AllocaInst* sum : sums) total = emit.CreateFAdd(total, emit.read(sum));
  emit.CreateRet(emit.CreateFAddReduce(function->getArg(0), total));
  return link(session.compile("loopcast_peak", Effort::lean));
}

}  // namespace

double measure_peak_rate() {
  const int lanes = host_processor().vector_bytes / 8;
  const Code code = compile_loop(lanes);
  std::chrono::duration<double> best = std::chrono::hours(1);
  for (int run = 0; run < 12; ++run) {
    const auto start = std::chrono::steady_clock::now();
    reinterpret_cast<double (*)(double)>(code.entry)(0.5);
    best = std::min<std::chrono::duration<double>>(best, std::chrono::steady_clock::now() - start);
  }
  return 2.0 * lanes * chains * rounds / best.count();
}

}  // namespace loopcast
