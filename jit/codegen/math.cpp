#include "jit/codegen/math.hpp"

#include <llvm/IR/PatternMatch.h>

#include <algorithm>
#include <cmath>
#include <string_view>

#include "jit/orc/host.hpp"

namespace loopcast::tiling {
namespace {

using llvm::Value;
namespace id = llvm::Intrinsic;

/// The functions whose results are exactly defined, and that have an instruction.
constexpr std::pair<std::string_view, id::ID> instructions[] = {
    {"sqrt", id::sqrt},           {"fabs", id::fabs},   {"floor", id::floor},
    {"ceil", id::ceil},           {"trunc", id::trunc}, {"rint", id::rint},
    {"nearbyint", id::nearbyint}, {"fma", id::fma},     {"copysign", id::copysign}};

Value* constant_like(Value* model, double value) {
  return llvm::ConstantFP::get(model->getType(), value);
}

Value* call_library(Frame& frame, const std::string& name, llvm::Type* result, const Emitter::Values& operands) {
  std::vector<llvm::Type*> types;
  for (Value* operand : operands) types.push_back(operand->getType());
  llvm::CallInst* call = frame.CreateCall(
      frame.kernel.session.module().getOrInsertFunction(name, llvm::FunctionType::get(result, types, false)), operands);
  call->setDoesNotAccessMemory();
  call->setDoesNotThrow();
  call->addFnAttr(llvm::Attribute::WillReturn);
  // Or LLVM would make exp2(3 * x) of pow(8, x), which is far from both the library's result and the true one.
  call->addFnAttr(llvm::Attribute::NoBuiltin);
  return call;
}

/// LLVM's own adds a constant first, which goes wrong unless the rounding is to nearest.
Value* round_half_away(Frame& frame, Value* value) {
  Value* whole = frame.CreateUnaryIntrinsic(id::trunc, value);
  Value* rest = frame.CreateUnaryIntrinsic(id::fabs, frame.CreateFSub(value, whole));
  Value* next = frame.CreateFAdd(whole, frame.CreateCopySign(constant_like(value, 1), value));
  return frame.CreateSelect(frame.CreateFCmpOGE(rest, constant_like(value, 0.5)), next, whole);
}

Value* is_signalling(Frame& frame, Value* value) {
  return frame.createIsFPClass(value, llvm::fcSNan);
}

/// Of two zeros, glibc's fmin and fmax give the second on x86-64. On AArch64 they take -0 for the lesser.
bool library_orders_zeros() {
  double (*const volatile least)(double, double) = std::fmin;
  return std::signbit(least(-0.0, 0.0)) && std::signbit(least(0.0, -0.0));
}

/// Spelt out, since LLVM's own may give either of two zeros. Nor does glibc's pass over a signalling NaN.
Value* extreme(Frame& frame, llvm::CmpInst::Predicate order, Value* first, Value* second) {
  Value* is_first = frame.CreateFCmp(order, first, second);
  if (library_orders_zeros()) {
    const llvm::FPClassTest zero = order == llvm::CmpInst::FCMP_OLT ? llvm::fcNegZero : llvm::fcPosZero;
    is_first = frame.CreateOr(is_first,
                              frame.CreateAnd(frame.CreateFCmpOEQ(first, second), frame.createIsFPClass(first, zero)));
  }
  Value* winner = frame.CreateSelect(is_first, first, second);
  winner = frame.CreateSelect(frame.CreateFCmpUNO(second, second), first, winner);
  if (frame.kernel.program.float_mode == FloatMode::relaxed) return winner;
  return frame.CreateSelect(frame.CreateOr(is_signalling(frame, first), is_signalling(frame, second)),
                            llvm::ConstantFP::getQNaN(first->getType()), winner);
}

/// A power with a constant exponent in a few operations, if these stay within 3 ulp; otherwise null.
Value* small_power(Frame& frame, Value* base, Value* exponent) {
  const llvm::APFloat* constant = nullptr;
  if (!llvm::PatternMatch::match(exponent, llvm::PatternMatch::m_APFloat(constant))) return nullptr;
  const double count = constant->convertToDouble();
  if (count == 0.5) {
    // Unlike sqrt, pow gives +0 for -0, and +infinity for -infinity.
    Value* root = frame.CreateUnaryIntrinsic(id::fabs, frame.CreateUnaryIntrinsic(id::sqrt, base));
    return frame.CreateSelect(frame.CreateFCmpOEQ(base, constant_like(base, -HUGE_VAL)), constant_like(base, HUGE_VAL),
                              root);
  }
  if (count != std::trunc(count) || count < -2 || count > 4) return nullptr;
  if (count == 0) return constant_like(base, 1);
  Value* factor = count < 0 ? frame.CreateFDiv(constant_like(base, 1), base) : base;
  Value* power = factor;
  for (int done = 1; done < std::abs(count); ++done) power = frame.CreateFMul(power, factor);
  return power;
}

}  // namespace

Value* call_math(Frame& frame, const std::string& name, Type result, Emitter::Values operands) {
  int lanes = 1;
  for (Value* operand : operands) lanes = std::max(lanes, Emitter::lanes_of(operand));
  for (Value*& operand : operands) operand = frame.spread(operand, lanes);
  llvm::Type* type = frame.type_of(result, lanes);
  if (name == "abs" || name == "labs" || name == "llabs")
    return frame.CreateBinaryIntrinsic(id::abs, operands[0], frame.getFalse());
  const std::string stem = result == Type::f32 && name.ends_with('f') ? name.substr(0, name.size() - 1) : name;
  for (const auto& [function, instruction] : instructions) {
    if (function == stem) return frame.CreateIntrinsic(instruction, {type}, operands);
  }
  if (stem == "round") return round_half_away(frame, operands[0]);
  if (stem == "fmin") return extreme(frame, llvm::CmpInst::FCMP_OLT, operands[0], operands[1]);
  if (stem == "fmax") return extreme(frame, llvm::CmpInst::FCMP_OGT, operands[0], operands[1]);
  const bool is_relaxed = frame.kernel.program.float_mode == FloatMode::relaxed;
  if (Value* power = is_relaxed && stem == "pow" ? small_power(frame, operands[0], operands[1]) : nullptr) return power;
  if (lanes == 1) return call_library(frame, name, type, operands);

  const bool is_uniform = std::ranges::all_of(operands, [&](Value* operand) { return operand->getType() == type; });
  const int bytes = lanes * static_cast<int>(size_of(result));
  if (is_uniform && is_relaxed) {
    if (const auto vector = find_vector_function(name, static_cast<int>(operands.size()), lanes, bytes)) {
      return call_library(frame, *vector, type, operands);
    }
  }
  Value* results = llvm::PoisonValue::get(type);
  for (int lane = 0; lane < lanes; ++lane) {
    Emitter::Values own;
    for (Value* operand : operands) own.push_back(frame.CreateExtractElement(frame.CreateFreeze(operand), lane));
    results = frame.CreateInsertElement(results, call_library(frame, name, frame.type_of(result), own), lane);
  }
  return results;
}

}  // namespace loopcast::tiling
