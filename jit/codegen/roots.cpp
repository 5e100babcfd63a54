#include "jit/codegen/roots.hpp"

#include <llvm/IR/IntrinsicInst.h>

#include <algorithm>
#include <set>

#include "jit/orc/host.hpp"
#include "mapper/ir/fold.hpp"

namespace loopcast::tiling {
namespace {

using llvm::Value;

/// Follows quotients through the expressions and the locals of a statement.
class QuotientFlow {
 public:
  bool is_seen = false;  ///< by something that may jump

  bool reaches(const Expr& expression) {
    bool has_quotient = false;
    for (const Expr& operand : expression.operands) {
      has_quotient = reaches(operand) || has_quotient;
      if (expression.op == Expr::Op::let && &operand == expression.operands.data()) give(expression.id, has_quotient);
    }
    is_seen = is_seen || (has_quotient && (!is_floating(expression.type) || expression.op == Expr::Op::call));
    return has_quotient || (expression.op == Expr::Op::divide && is_floating(expression.type)) ||
           (expression.op == Expr::Op::local && locals_.contains(expression.id));
  }

  void give(int local, bool has_quotient) {
    if (has_quotient) locals_.insert(local);
  }

 private:
  std::set<int> locals_;
};

void collect_factors(Value* value, Emitter::Values& factors) {
  constexpr std::size_t most = 8;
  const auto* product = llvm::dyn_cast<llvm::BinaryOperator>(value);
  if (product == nullptr || product->getOpcode() != llvm::Instruction::FMul || factors.size() >= most)
    return factors.push_back(value);
  for (Value* operand : product->operands()) collect_factors(operand, factors);
}

/// Null unless the value is a square root.
Value* square_of(Value* value) {
  const auto* call = llvm::dyn_cast<llvm::IntrinsicInst>(value);
  return call != nullptr && call->getIntrinsicID() == llvm::Intrinsic::sqrt ? call->getArgOperand(0) : nullptr;
}

/// With e = 1 - x r^2 for the estimate r, the true value is r (1 + e/2 + 3 e^2/8 + 5 e^3/16 + ...).
Value* reciprocal_root(Frame& frame, Value* square, const std::string& estimator) {
  llvm::Type* type = square->getType();
  const auto number = [&](double value) { return llvm::ConstantFP::get(type, value); };
  const auto fma = [&](Value* first, Value* second, Value* third) {
    return frame.CreateIntrinsic(llvm::Intrinsic::fma, {type}, {first, second, third});
  };
  llvm::Type* mask = frame.getIntNTy(Emitter::lanes_of(square));
  Value* estimate =
      frame.CreateCall(frame.kernel.session.module().getOrInsertFunction(estimator, type, type, type, mask),
                       {square, number(0), llvm::Constant::getAllOnesValue(mask)});
  Value* error = fma(frame.CreateFNeg(frame.CreateFMul(square, estimate)), estimate, number(1));
  Value* series = number(0.5);
  if (type->getScalarType()->isDoubleTy()) series = fma(fma(error, number(5.0 / 16), number(3.0 / 8)), error, series);
  // For zero and infinity the estimate is exact, and its error is not a number.
  return frame.CreateSelect(frame.CreateFCmpORD(error, error), fma(frame.CreateFMul(estimate, error), series, estimate),
                            estimate);
}

}  // namespace

bool only_sums_quotients(const Statement& statement) {
  QuotientFlow flow;
  for (const Assignment& assignment : statement.body) {
    if (assignment.guard) flow.reaches(*assignment.guard);
    const bool has_quotient = flow.reaches(assignment.value);
    if (assignment.access < 0) {
      flow.give(assignment.local, has_quotient);
    } else if (has_quotient && statement.accesses[assignment.access].fold != Reduction::sum) {
      return false;
    }
  }
  return !flow.is_seen;
}

Value* divide_by_root(Frame& frame, Value* dividend, Value* divisor) {
  const std::optional<std::string> estimator =
      find_root_estimate(Emitter::lanes_of(divisor), static_cast<int>(divisor->getType()->getScalarSizeInBits() / 8));
  Emitter::Values factors;
  collect_factors(divisor, factors);
  const auto root = std::ranges::find_if(factors, square_of);
  if (!estimator || root == factors.end()) return nullptr;
  Value* square = square_of(*root);
  const std::size_t roots = std::erase_if(factors, [&](Value* factor) { return square_of(factor) == square; });
  const std::size_t power = roots + (2 * std::erase(factors, square));
  if (power != 1 && power != 3) return nullptr;
  Value* rest = nullptr;
  for (Value* factor : factors) rest = rest == nullptr ? factor : frame.CreateFMul(rest, factor);
  Value* inverse = reciprocal_root(frame, square, *estimator);
  // The product of a negative zero and its root is positive.
  if (power > roots) inverse = frame.CreateUnaryIntrinsic(llvm::Intrinsic::fabs, inverse);
  Value* quotient = frame.CreateFMul(rest == nullptr ? dividend : frame.CreateFDiv(dividend, rest), inverse);
  return power == 1 ? quotient : frame.CreateFMul(quotient, frame.CreateFMul(inverse, inverse));
}

}  // namespace loopcast::tiling
