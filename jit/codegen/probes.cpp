#include "jit/codegen/probes.hpp"

#include <chrono>

#include "jit/codegen/emitter.hpp"
#include "jit/orc/host.hpp"
#include "jit/orc/session.hpp"

namespace loopcast {
namespace {

using llvm::Value;

/// Each probe passes so often over 240 KiB, which every second cache holds and no first.
constexpr std::int64_t passes = 16;
constexpr std::int64_t elements = 30 << 10;
constexpr std::int64_t line_bytes = 64;

constexpr int tile_vectors = 3;
constexpr std::int64_t tile_depth = 256;
/// Odd, since the rows of an array seldom start on a cache line.
constexpr std::int64_t row_length = 1021;
constexpr std::int64_t stencil_points = (elements / 2) - (3 * row_length);

/// Emits `void probe(double* data)` on vectors of doubles.
class ProbeEmitter : public Emitter {
 public:
  ProbeEmitter(llvm::Function* function, int lanes) : Emitter(function), lanes_(lanes) {
    function->addFnAttr("min-legal-vector-width", std::to_string(64 * lanes));
    llvm::FastMathFlags flags;
    flags.setAllowContract();
    setFastMathFlags(flags);
  }

  void tile(int rows) {
    std::vector<llvm::AllocaInst*> cells;
    for (int k = 0; k < rows * tile_vectors; ++k)
      CreateStore(load(integer(k), lanes_), cells.emplace_back(variable(type_of(lanes_))));
    const std::int64_t width = std::int64_t{tile_vectors} * lanes_;
    loop(integer(1), integer(passes), 1, [&](Value* /*pass*/) {
      hot_loop(integer(0), integer((elements / width) - 1), 1, [&](Value* k) {
        Values columns;
        for (int j = 0; j < tile_vectors; ++j) columns.push_back(load(plus(times(k, width), j * lanes_), lanes_));
        Value* panel = times(CreateAnd(k, tile_depth - 1), rows);
        for (int i = 0; i < rows; ++i) {
          Value* factor = spread(load(plus(panel, i), 1), lanes_);
          for (int j = 0; j < tile_vectors; ++j) {
            llvm::AllocaInst* cell = cells[(i * tile_vectors) + j];
            CreateStore(CreateFAdd(read(cell), CreateFMul(factor, columns[j])), cell);
          }
        }
      });
    });
    for (llvm::AllocaInst* cell : cells) store(read(cell), integer(0));
  }

  void stencil() {
    Value* weight = llvm::ConstantFP::get(type_of(lanes_), 0.2);
    loop(integer(1), integer(passes), 1, [&](Value* pass) {
      Value* from = times(CreateAnd(pass, 1), elements / 2);
      Value* to = minus(integer(elements / 2), from);
      hot_loop(integer(row_length), integer(row_length + stencil_points - 1), lanes_, [&](Value* at) {
        Value* sum = load(plus(from, at), lanes_);
        for (const std::int64_t offset : {-row_length, row_length, std::int64_t{-1}, std::int64_t{1}})
          sum = CreateFAdd(sum, load(plus(plus(from, at), offset), lanes_));
        store(CreateFMul(sum, weight), plus(to, at));
      });
    });
  }

 private:
  llvm::Type* type_of(int lanes) {
    return lanes == 1 ? getDoubleTy() : llvm::FixedVectorType::get(getDoubleTy(), lanes);
  }
  Value* address_of(Value* index) { return CreateGEP(getDoubleTy(), function()->getArg(0), index); }
  // Both are volatile, so that each stays where it is.
  Value* load(Value* index, int lanes) {
    return CreateAlignedLoad(type_of(lanes), address_of(index), llvm::Align(sizeof(double)), true);
  }
  void store(Value* value, Value* index) {
    CreateAlignedStore(value, address_of(index), llvm::Align(sizeof(double)), true);
  }

  int lanes_;
};

Code compile_probe(int lanes, const std::function<void(ProbeEmitter&)>& body) {
  constexpr const char* name = "loopcast_probe";
  Session session;
  llvm::LLVMContext& context = session.module().getContext();
  llvm::FunctionType* type =
      llvm::FunctionType::get(llvm::Type::getVoidTy(context), {llvm::PointerType::getUnqual(context)}, false);
  ProbeEmitter emit(llvm::Function::Create(type, llvm::Function::ExternalLinkage, name, session.module()), lanes);
  body(emit);
  emit.CreateRetVoid();
  return link(session.compile(name, Effort::lean));
}

}  // namespace

Probe::Probe(Kind kind) : data_(elements + line_bytes) {
  const Processor processor = host_processor();
  const int lanes = processor.vector_bytes / static_cast<int>(sizeof(double));
  const int rows = processor.vector_registers / 4;
  count_ = kind == Kind::tile ? 2.0 * rows * elements * passes : 1.0 * stencil_points * passes;
  code_ = compile_probe(lanes, [&](ProbeEmitter& emit) { kind == Kind::tile ? emit.tile(rows) : emit.stencil(); });
}

double Probe::rate() {
  void* data = data_.data();
  std::size_t room = data_.size() * sizeof(double);
  std::align(line_bytes, elements * sizeof(double), data, room);
  const auto start = std::chrono::steady_clock::now();
  reinterpret_cast<void (*)(void*)>(code_.entry)(data);
  return count_ / std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

}  // namespace loopcast
