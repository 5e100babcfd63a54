// Inserts the calls of `check_bounds` into a module.

#include <llvm/Analysis/ValueTracking.h>
#include <llvm/IR/IRBuilder.h>
#include <llvm/IR/InstIterator.h>
#include <llvm/IR/Module.h>

#include <optional>
#include <stdexcept>

#include "jit/orc/bounds.hpp"
#include "jit/orc/session.hpp"

namespace loopcast {
namespace {

using llvm::Value;

constexpr unsigned scratch_argument = 3;  ///< those before it point to tables, which are read at fixed offsets

struct MemoryAccess {
  llvm::Instruction* instruction;
  Value* address;  ///< a vector of them in a gather or a scatter
  llvm::Type* type;
  Value* mask;  ///< null if the whole value is touched
  bool is_write;
};

std::optional<MemoryAccess> access_of(llvm::Instruction& instruction) {
  const auto operand = [&](unsigned position) { return instruction.getOperand(position); };
  if (llvm::isa<llvm::LoadInst>(instruction))
    return {{&instruction, operand(0), instruction.getType(), nullptr, false}};
  if (llvm::isa<llvm::StoreInst>(instruction))
    return {{&instruction, operand(1), operand(0)->getType(), nullptr, true}};
  if (const auto* call = llvm::dyn_cast<llvm::CallInst>(&instruction)) {
    // Before LLVM 22, an alignment stands ahead of the mask.
    switch (call->getIntrinsicID()) {
      case llvm::Intrinsic::masked_load:
      case llvm::Intrinsic::masked_gather:
        return {{&instruction, operand(0), instruction.getType(), operand(call->arg_size() - 2), false}};
      case llvm::Intrinsic::masked_store:
      case llvm::Intrinsic::masked_scatter:
        return {{&instruction, operand(1), operand(0)->getType(), operand(call->arg_size() - 1), true}};
      case llvm::Intrinsic::prefetch:
        return std::nullopt;
      default:
        break;
    }
    const auto is_address = [](const Value* argument) { return argument->getType()->isPtrOrPtrVectorTy(); };
    const bool is_own = call->getCalledFunction() != nullptr && !call->getCalledFunction()->isDeclaration();
    if (is_own || llvm::none_of(call->args(), is_address)) return std::nullopt;
  }
  if (!instruction.mayReadOrWriteMemory() || llvm::isa<llvm::FenceInst>(instruction)) return std::nullopt;
  throw std::logic_error(std::string("the bounds of this instruction cannot be checked: ") +
                         instruction.getOpcodeName());
}

/// Checks the accesses of one function.
class Checker : private llvm::IRBuilder<> {
 public:
  Checker(llvm::Function& function, llvm::FunctionCallee check, std::size_t scratch_bytes)
      : IRBuilder(function.getContext()), function_(function), check_(check), scratch_bytes_(scratch_bytes) {}

  void run() {
    std::vector<MemoryAccess> accesses;
    unsigned most_lanes = 1;
    for (llvm::Instruction& instruction : llvm::instructions(function_)) {
      const std::optional<MemoryAccess> access = access_of(instruction);
      if (!access || is_safe(*access)) continue;
      accesses.push_back(*access);
      most_lanes = std::max(most_lanes, lanes_of(*access));
    }
    SetInsertPointPastAllocas(&function_);
    addresses_ = CreateAlloca(getInt64Ty(), getInt32(most_lanes));
    sizes_ = CreateAlloca(getInt64Ty(), getInt32(most_lanes));
    for (const MemoryAccess& access : accesses) check(access);
  }

 private:
  /// An access without a mask counts as one wide lane.
  static unsigned lanes_of(const MemoryAccess& access) {
    return access.mask ? llvm::cast<llvm::FixedVectorType>(access.type)->getNumElements() : 1;
  }

  [[nodiscard]] std::uint64_t bytes_of(llvm::Type* type) const {
    return function_.getParent()->getDataLayout().getTypeStoreSize(type);
  }

  /// The size of a variable or of the scratch, and 0 for any other memory.
  [[nodiscard]] std::uint64_t own_bytes(const Value* object) const {
    if (object == function_.getArg(scratch_argument)) return scratch_bytes_;
    const auto* variable = llvm::dyn_cast<llvm::AllocaInst>(object);
    return variable ? variable->getAllocationSize(function_.getParent()->getDataLayout()).value().getFixedValue() : 0;
  }

  [[nodiscard]] bool is_safe(const MemoryAccess& access) const {
    const auto* table = llvm::dyn_cast<llvm::Argument>(llvm::getUnderlyingObject(access.address));
    if (table != nullptr && table->getArgNo() < scratch_argument) return !access.is_write;
    return bytes_of(access.type) <= own_bytes(access.address);
  }

  void check(const MemoryAccess& access) {
    SetInsertPoint(access.instruction);
    const unsigned lanes = lanes_of(access);
    const std::uint64_t bytes = bytes_of(access.type) / lanes;
    const auto integers = [&](Value* value) {
      if (value->getType()->isVectorTy()) return CreatePtrToInt(value, llvm::FixedVectorType::get(getInt64Ty(), lanes));
      return CreateVectorSplat(lanes, CreateBitOrPointerCast(value, getInt64Ty()));
    };
    Value* addresses = integers(access.address);
    if (!access.address->getType()->isVectorTy()) {
      std::vector<std::uint64_t> offsets;
      for (unsigned lane = 0; lane < lanes; ++lane) offsets.push_back(lane * bytes);
      addresses = CreateAdd(addresses, llvm::ConstantDataVector::get(getContext(), offsets));
    }
    Value* none = integers(getInt64(0));
    Value* sizes = integers(getInt64(bytes));
    if (access.mask) sizes = CreateSelect(access.mask, sizes, none);
    // The function's own memory is tested in line, and what lies in it is not passed on.
    llvm::SmallVector<const Value*> objects;
    llvm::getUnderlyingObjects(access.address, objects, nullptr, 0);
    for (const Value* object : objects) {
      if (own_bytes(object) < bytes) continue;
      Value* offsets = CreateSub(addresses, integers(const_cast<Value*>(object)));
      sizes = CreateSelect(CreateICmpULE(offsets, integers(getInt64(own_bytes(object) - bytes))), none, sizes);
    }
    CreateAlignedStore(addresses, addresses_, llvm::Align(sizeof(std::int64_t)));
    CreateAlignedStore(sizes, sizes_, llvm::Align(sizeof(std::int64_t)));
    CreateCall(check_, {addresses_, sizes_, getInt64(lanes), getInt64(access.is_write ? 1 : 0)});
  }

  llvm::Function& function_;
  llvm::FunctionCallee check_;
  std::size_t scratch_bytes_;
  Value* addresses_ = nullptr;
  Value* sizes_ = nullptr;
};

}  // namespace

void insert_bounds_checks(Session& session, std::size_t scratch_bytes) {
  llvm::Module& module = session.module();
  llvm::IRBuilder<> types(module.getContext());
  const llvm::FunctionCallee check =
      module.getOrInsertFunction(check_bounds_symbol, types.getVoidTy(), types.getPtrTy(), types.getPtrTy(),
                                 types.getInt64Ty(), types.getInt64Ty());
  for (llvm::Function& function : module) {
    if (!function.isDeclaration()) Checker(function, check, scratch_bytes).run();
  }
}

}  // namespace loopcast
