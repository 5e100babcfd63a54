// Complex arithmetic on real and imaginary parts, as Annex G of C has it: a real operand gets no imaginary zero.

#include <array>

#include "mapper/frontend/clang/routine/lowering.hpp"
#include "mapper/frontend/clang/tree.hpp"
#include "mapper/ir/complex.hpp"

namespace loopcast::control {

using Kind = Node::Kind;
using Op = Expr::Op;
using llvm::dyn_cast;

namespace {

Node combined(Op op, Node left, Node right) {
  const Type type = left.type;
  return operation(op, type, nodes(std::move(left), std::move(right)));
}

Node negated(Node value) {
  const Type type = value.type;
  return operation(Op::negate, type, nodes(std::move(value)));
}

Node real_function(const std::string& name, std::vector<Node> operands) {
  const Type type = operands[0].type;
  return operation(Op::call, type, std::move(operands), type == Type::f32 ? name + "f" : name);
}

}  // namespace

Lowering::Parts Lowering::parts_at(const Node& pointer, Type type) {
  const auto part = [&](std::int64_t offset) {
    Node cell = member(pointer, offset);
    cell.text = pointer.text;
    return load(std::move(cell), type);
  };
  return {part(0), part(static_cast<std::int64_t>(size_of(type)))};
}

/// Gives the parts as they then lie in the target.
Lowering::Parts Lowering::assign_parts(const Node& target, Parts from, Prelude& prelude) {
  const Type type = from.real.type;
  // The imaginary part may read the real one that is about to change.
  Node imaginary = held(from.imaginary.value_or(constant(type, 0)), prelude);
  Parts cells = parts_at(target, type);
  prelude.push_back(store(cells.real.children[0], std::move(from.real)));
  prelude.push_back(store(cells.imaginary->children[0], std::move(imaginary)));
  return cells;
}

Lowering::Parts Lowering::library_result(const std::string& name, std::vector<Node> operands, Prelude& prelude) {
  const Type type = operands[0].type;
  const SourcePlace where = operands[0].place;
  const Node result =
      temporary(context_.getComplexType(type == Type::f32 ? context_.FloatTy : context_.DoubleTy), prelude);
  operands.insert(operands.begin(), result);
  prelude.push_back(
      {.kind = Kind::complex, .place = where, .type = type, .children = std::move(operands), .text = name});
  return parts_at(result, type);
}

Lowering::Parts Lowering::arithmetic(Op op, Parts left, Parts right, Prelude& prelude) {
  if (op == Op::add || op == Op::subtract) {
    std::optional<Node> imaginary = left.imaginary;
    if (right.imaginary && imaginary) {
      imaginary = combined(op, *imaginary, *right.imaginary);
    } else if (right.imaginary) {
      imaginary = op == Op::add ? *right.imaginary : negated(*right.imaginary);
    }
    return {combined(op, left.real, right.real), imaginary};
  }
  // Each of these is used twice.
  const auto named = [&](const Node& part) { return part.kind == Kind::load ? part : held(part, prelude); };
  if (!right.imaginary) {
    const Node factor = named(right.real);
    return {combined(op, left.real, factor), combined(op, left.imaginary.value(), factor)};
  }
  const Node a = named(left.real);
  if (!left.imaginary && op == Op::multiply) return {combined(op, a, right.real), combined(op, a, *right.imaginary)};
  const Node b = named(left.imaginary.value_or(constant(a.type, 0)));
  const Node c = named(right.real);
  const Node d = named(*right.imaginary);
  if (op == Op::divide) return library_result("/", nodes(a, b, c, d), prelude);
  Parts product{combined(Op::subtract, combined(op, a, c), combined(op, b, d)),
                combined(Op::add, combined(op, a, d), combined(op, b, c))};
  if (mode_ == FloatMode::relaxed) return product;
  // Where the formula gives two NaNs, C recovers an infinity.
  const Node real = held(product.real, prelude);
  const Node imaginary = held(*product.imaginary, prelude);
  Prelude recovery;
  const Parts exact = library_result("*", nodes(a, b, c, d), recovery);
  recovery.push_back(store(real.children[0], exact.real));
  recovery.push_back(store(imaginary.children[0], *exact.imaginary));
  const auto is_nan = [](const Node& part) { return operation(Op::not_equal, Type::i32, nodes(part, part)); };
  prelude.push_back(branch(operation(Op::logical_and, Type::i32, nodes(is_nan(real), is_nan(imaginary))),
                           sequence(std::move(recovery))));
  return {real, imaginary};
}

/// Nothing unless it is a function of <complex.h>.
std::optional<Lowering::Parts> Lowering::complex_function(const std::string& name, const clang::CallExpr& code,
                                                          Prelude& prelude) {
  constexpr std::array by_parts{"creal", "cimag", "conj", "cabs", "carg", "complex"};
  const std::string plain = name.ends_with('f') ? name.substr(0, name.size() - 1) : name;
  if (!llvm::is_contained(by_parts, plain) && !is_complex_function(plain)) return std::nullopt;
  std::vector<Node> operands;
  for (const clang::Expr* argument : code.arguments()) {
    const Parts both = parts(argument, prelude);
    operands.push_back(both.real);
    if (both.imaginary) operands.push_back(*both.imaginary);
  }
  if (operands.size() != (plain == "cpow" ? 4 : 2)) return std::nullopt;
  const Node& real = operands[0];
  const Node& imaginary = operands[1];
  if (plain == "creal" || plain == "cimag") return Parts{plain == "creal" ? real : imaginary};
  if (plain == "conj" || plain == "complex") return Parts{real, plain == "conj" ? negated(imaginary) : imaginary};
  if (plain == "cabs") return Parts{real_function("hypot", operands)};
  if (plain == "carg") return Parts{real_function("atan2", nodes(imaginary, real))};
  if (plain != "cexp" || mode_ == FloatMode::strict) return library_result(plain, operands, prelude);
  const Node length = held(real_function("exp", nodes(real)), prelude);
  const Node angle = held(imaginary, prelude);
  return Parts{combined(Op::multiply, length, real_function("cos", nodes(angle))),
               combined(Op::multiply, length, real_function("sin", nodes(angle)))};
}

Node Lowering::compare_parts(const clang::BinaryOperator& code) {
  Prelude prelude;
  const Parts left = parts(code.getLHS(), prelude);
  const Parts right = parts(code.getRHS(), prelude);
  const Node zero = constant(left.real.type, 0);
  const Op op = frontend::operator_of(code.getOpcode());
  prelude.push_back(
      operation(op == Op::equal ? Op::logical_and : Op::logical_or, Type::i32,
                nodes(operation(op, Type::i32, nodes(left.real, right.real)),
                      operation(op, Type::i32, nodes(left.imaginary.value_or(zero), right.imaginary.value_or(zero))))));
  return sequence(std::move(prelude));
}

Lowering::Parts Lowering::parts(const clang::Expr* code, Prelude& prelude) {
  code = code->IgnoreParens();
  if (!code->getType()->isAnyComplexType()) {
    Node real = value(code);
    return {has_effects(real) ? held(std::move(real), prelude) : std::move(real)};
  }
  const Type type = part_type(code->getType(), place(code));
  const Node zero = constant(type, 0);
  const auto as = [](const Parts& both, Type wanted) -> Parts {
    return {converted(both.real, wanted), converted(both.imaginary.value_or(constant(wanted, 0)), wanted)};
  };
  if (code->isLValue() || llvm::isa<clang::MemberExpr>(code)) return parts_at(steady_address(code, prelude), type);
  if (const auto* literal = dyn_cast<clang::ImaginaryLiteral>(code)) return {zero, value(literal->getSubExpr())};
  if (const auto* wrapped = dyn_cast<clang::ConstantExpr>(code)) return parts(wrapped->getSubExpr(), prelude);
  if (const auto* conversion = dyn_cast<clang::CastExpr>(code))
    return as(parts(conversion->getSubExpr(), prelude), type);
  if (const auto* list = dyn_cast<clang::InitListExpr>(code); list != nullptr && list->getNumInits() == 2)
    return {parts(list->getInit(0), prelude).real, parts(list->getInit(1), prelude).real};
  if (const auto* one = dyn_cast<clang::UnaryOperator>(code); one != nullptr && !one->isIncrementDecrementOp()) {
    Parts both = as(parts(one->getSubExpr(), prelude), type);
    if (one->getOpcode() == clang::UO_Plus) return both;
    return {one->getOpcode() == clang::UO_Minus ? negated(both.real) : both.real, negated(*both.imaginary)};
  }
  if (const auto* two = dyn_cast<clang::BinaryOperator>(code)) {
    if (two->isCommaOp()) prelude.push_back(effects(two->getLHS()));
    Parts right = parts(two->getRHS(), prelude);
    if (two->isCommaOp()) return right;
    if (!two->isAssignmentOp())
      return arithmetic(frontend::operator_of(two->getOpcode()), parts(two->getLHS(), prelude), right, prelude);
    const Node target = steady_address(two->getLHS(), prelude);
    if (const auto* compound = dyn_cast<clang::CompoundAssignOperator>(two)) {
      const Type common = part_type(compound->getComputationResultType(), place(code));
      right.real = converted(right.real, common);
      right = arithmetic(frontend::operator_of(clang::BinaryOperator::getOpForCompoundAssignment(two->getOpcode())),
                         as(parts_at(target, type), common), right, prelude);
    }
    return assign_parts(target, as(right, type), prelude);
  }
  if (const auto* choice = dyn_cast<clang::ConditionalOperator>(code)) {
    const Node result = temporary(code->getType(), prelude);
    Node test = condition(choice->getCond());
    Prelude then;
    Prelude otherwise;
    assign_parts(result, parts(choice->getTrueExpr(), then), then);
    assign_parts(result, parts(choice->getFalseExpr(), otherwise), otherwise);
    prelude.push_back(branch(std::move(test), sequence(std::move(then)), sequence(std::move(otherwise))));
    return parts_at(result, type);
  }
  if (const auto* called = dyn_cast<clang::CallExpr>(code)) {
    const clang::FunctionDecl* callee = called->getDirectCallee();
    if (callee != nullptr && !callee->isDefined()) {
      llvm::StringRef name = callee->getName();
      name.consume_front("__builtin_");
      if (const std::optional<Parts> result = complex_function(name.str(), *called, prelude)) return *result;
    }
    return parts_at(held(call(*called), prelude), type);
  }
  obstacle(place(code), spelling(code) + " is outside the language", "use standard C");
  return {zero, zero};
}

}  // namespace loopcast::control
