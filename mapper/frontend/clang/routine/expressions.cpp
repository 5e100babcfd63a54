// Values and addresses.

#include "mapper/frontend/clang/routine/lowering.hpp"
#include "mapper/frontend/clang/tree.hpp"
#include "mapper/frontend/limits.hpp"

namespace loopcast::control {

using Kind = Node::Kind;
using Op = Expr::Op;
using llvm::dyn_cast;
using llvm::isa;

namespace {

/// The prelude, and then the value.
Node after(std::vector<Node> prelude, Node value) {
  prelude.push_back(std::move(value));
  return sequence(std::move(prelude));
}

Node loosened(Node pointer, int record) {
  if (pointer.kind == Kind::constant) return pointer;
  if (pointer.kind == Kind::allocate) {
    pointer.id = record;
    return pointer;
  }
  const SourcePlace where = pointer.place;
  return {Kind::convert, where, Type::u64, true, nodes(std::move(pointer)), record};
}

}  // namespace

std::optional<Node> Lowering::folded(const clang::Expr* code) {
  const std::optional<Scalar> known = frontend::constant_value(context_, *code);
  if (!known) return std::nullopt;
  return Node{.kind = Kind::constant, .place = place(code), .type = type_of(code), .value = *known};
}

Node Lowering::read(Node pointer, clang::QualType type) {
  const Type scalar = type_of(type, pointer.place);
  return load(std::move(pointer), scalar, type->isPointerType());
}

Node Lowering::convert(Node operand, clang::QualType type) {
  const Type target = type_of(type, operand.place);
  return converted(type->isBooleanType() ? truth(std::move(operand)) : std::move(operand), target);
}

Node Lowering::moved(Node pointer, Node distance, clang::QualType pointee) {
  if (distance.kind != Kind::constant || distance.value.integer != 0)
    indexed_.insert(pointee.getCanonicalType().getTypePtr());
  Size stride = size_of_type(pointee);
  const SourcePlace where = pointer.place;
  Node result{Kind::element, where, Type::u64, true,
              nodes(std::move(pointer), converted(std::move(distance), Type::i64))};
  result.bytes = stride.bytes;
  std::ranges::move(stride.extents, std::back_inserter(result.children));
  return result;
}

Node Lowering::copy(Node target, Node source, clang::QualType type) {
  const SourcePlace where = target.place;
  return {.kind = Kind::copy,
          .place = where,
          .children = nodes(std::move(target), std::move(source)),
          .id = record_of(type)};
}

Node Lowering::string(const clang::StringLiteral& code) {
  const int id = add_variable("string", code.getType().withConst(), place(&code), true);
  Prelude stores;
  initialise(address_of(id), code.getType(), &code, true, stores);
  routine_.initialisers.children.push_back(sequence(std::move(stores)));
  return address_of(id);
}

/// Of an lvalue, or of the temporary that holds a struct or a complex number.
Node Lowering::address(const clang::Expr* code) {
  Node result = lower_address(code->IgnoreParens());
  result.place = place(code);
  if (code->isLValue()) result.text = spelling(code);
  return result;
}

Node Lowering::lower_address(const clang::Expr* code) {
  const clang::QualType type = code->getType();
  // A subscript of 0 tells a region that the pointer leads to whole rows or records.
  const auto pointee = [&](const clang::Expr* pointer) {
    const clang::QualType target = pointer->getType()->getPointeeType();
    return target->isScalarType() && !target->isAnyComplexType()
               ? value(pointer)
               : moved(value(pointer), constant(Type::i64, 0), target);
  };
  if (const auto* name = dyn_cast<clang::DeclRefExpr>(code)) {
    if (const auto* declared = dyn_cast<clang::VarDecl>(name->getDecl())) return address_of(variable(*declared));
    return obstacle(place(code), spelling(code) + " is used as a pointer to a function", "call it by its name");
  }
  if (const auto* element = dyn_cast<clang::ArraySubscriptExpr>(code)) {
    Node base = value(element->getBase());
    return moved(std::move(base), value(element->getIdx()), type);
  }
  if (const auto* part = dyn_cast<clang::MemberExpr>(code)) {
    const auto* field = llvm::cast<clang::FieldDecl>(part->getMemberDecl());
    if (field->isBitField())
      return obstacle(place(code), spelling(code) + " is a bit-field", "give it a whole integer");
    if (type->isIncompleteArrayType())
      return obstacle(place(code), spelling(code) + " is a flexible array member", "make it a pointer");
    return member(part->isArrow() ? pointee(part->getBase()) : address(part->getBase()),
                  static_cast<std::int64_t>(context_.getFieldOffset(field) / 8));
  }
  if (const auto* one = dyn_cast<clang::UnaryOperator>(code); one != nullptr && code->isLValue()) {
    if (one->getOpcode() == clang::UO_Deref) return pointee(one->getSubExpr());
    return member(address(one->getSubExpr()),
                  one->getOpcode() == clang::UO_Imag ? context_.getTypeSizeInChars(type).getQuantity() : 0);
  }
  if (const auto* text = dyn_cast<clang::StringLiteral>(code)) return string(*text);
  if (const auto* name = dyn_cast<clang::PredefinedExpr>(code)) return string(*name->getFunctionName());
  if (const auto* conversion = dyn_cast<clang::CastExpr>(code); conversion != nullptr && type->isRecordType())
    return address(conversion->getSubExpr());
  if (const auto* called = dyn_cast<clang::CallExpr>(code); called != nullptr && type->isRecordType())
    return call(*called);

  Prelude prelude;
  const auto* two = dyn_cast<clang::BinaryOperator>(code);
  if (two != nullptr && two->isCommaOp()) {
    prelude.push_back(effects(two->getLHS()));
    return after(std::move(prelude), address(two->getRHS()));
  }
  if (two != nullptr && type->isRecordType()) {
    const Node source = steady_address(two->getRHS(), prelude);
    const Node target = steady_address(two->getLHS(), prelude);
    prelude.push_back(copy(target, source, type));
    return after(std::move(prelude), target);
  }
  const Node held = temporary(type, prelude);
  if (const auto* literal = dyn_cast<clang::CompoundLiteralExpr>(code)) {
    initialise(held, type, literal->getInitializer(), false, prelude);
  } else if (type->isAnyComplexType()) {
    assign_parts(held, parts(code, prelude), prelude);
  } else if (const auto* choice = dyn_cast<clang::ConditionalOperator>(code)) {
    Node test = condition(choice->getCond());
    Node then = copy(held, address(choice->getTrueExpr()), type);
    prelude.push_back(branch(std::move(test), std::move(then), copy(held, address(choice->getFalseExpr()), type)));
  } else {
    return obstacle(place(code), spelling(code) + " is outside the language", "use standard C");
  }
  return after(std::move(prelude), held);
}

/// An address that may be evaluated several times.
Node Lowering::steady_address(const clang::Expr* code, Prelude& prelude) {
  Node pointer = address(code);
  if (!has_effects(pointer)) return pointer;
  const std::string text = pointer.text;
  if (pointer.kind == Kind::sequence && !has_effects(pointer.children.back())) {
    std::move(pointer.children.begin(), pointer.children.end() - 1, std::back_inserter(prelude));
    pointer = Node(std::move(pointer.children.back()));
  } else {
    pointer = held(std::move(pointer), prelude);
    if (is_aggregate(code->getType())) pointer = moved(std::move(pointer), constant(Type::i64, 0), code->getType());
  }
  pointer.place = place(code);
  pointer.text = text;
  return pointer;
}

Node Lowering::cast(const clang::CastExpr& code) {
  const clang::Expr* from = code.getSubExpr();
  const clang::QualType type = code.getType();
  Prelude prelude;
  switch (code.getCastKind()) {
    case clang::CK_LValueToRValue:
      return read(address(from), type);
    case clang::CK_ArrayToPointerDecay:
    case clang::CK_FunctionToPointerDecay:
      return address(from);
    case clang::CK_NullToPointer:
      return {.kind = Kind::constant, .type = Type::u64, .is_pointer = true};
    case clang::CK_NoOp:
      return value(from);
    case clang::CK_BitCast: {
      fix_extents(type, prelude);
      Node pointer = loosened(value(from), type->isPointerType() ? record_of(type->getPointeeType()) : -1);
      return after(std::move(prelude), std::move(pointer));
    }
    case clang::CK_FloatingComplexToBoolean:
      return convert(condition(from), type);
    case clang::CK_FloatingComplexToReal: {
      Node real = parts(from, prelude).real;
      return after(std::move(prelude), convert(std::move(real), type));
    }
    case clang::CK_PointerToIntegral:
    case clang::CK_IntegralToPointer:
      return obstacle(place(&code), "a pointer is converted to or from an integer",
                      "subtract pointers, or keep an index; the elements of an array lie on several ranks");
    default:
      return convert(value(from), type);
  }
}

/// `target op= operand`, computed in the type `common`.
Node Lowering::update(const clang::Expr* target, Op op, Node operand, clang::QualType common, bool gives_old_value) {
  Prelude prelude;
  const clang::QualType type = target->getType();
  if (has_effects(operand)) operand = held(std::move(operand), prelude);
  const Node cell = steady_address(target, prelude);
  const Node old = gives_old_value ? held(read(cell, type), prelude) : read(cell, type);
  Node next;
  if (type->isPointerType()) {
    operand = converted(std::move(operand), Type::i64);
    next = moved(old, op == Op::add ? std::move(operand) : operation(Op::negate, Type::i64, nodes(std::move(operand))),
                 type->getPointeeType());
  } else {
    const Type wide = type_of(common, place(target));
    if (op != Op::shift_left && op != Op::shift_right) operand = converted(std::move(operand), wide);
    next = convert(operation(op, wide, nodes(converted(old, wide), std::move(operand))), type);
  }
  prelude.push_back(store(cell, std::move(next)));
  if (gives_old_value) prelude.push_back(old);
  return sequence(std::move(prelude));
}

Node Lowering::step(const clang::UnaryOperator& code, bool gives_old_value) {
  const clang::QualType type = code.getSubExpr()->getType();
  return update(code.getSubExpr(), code.isIncrementOp() ? Op::add : Op::subtract, constant(Type::i32, 1),
                context_.isPromotableIntegerType(type) ? context_.getPromotedIntegerType(type) : type, gives_old_value);
}

Node Lowering::unary(const clang::UnaryOperator& code) {
  const clang::Expr* operand = code.getSubExpr();
  if (code.isIncrementDecrementOp()) return step(code, code.isPostfix());
  switch (code.getOpcode()) {
    case clang::UO_Minus:
      return operation(Op::negate, type_of(&code), nodes(value(operand)));
    case clang::UO_Not:
      return operation(Op::bit_not, type_of(&code), nodes(value(operand)));
    case clang::UO_LNot:
      return operation(Op::logical_not, Type::i32, nodes(condition(operand)));
    case clang::UO_AddrOf:
      return loosened(address(operand), -1);
    case clang::UO_Real:
    case clang::UO_Imag: {
      Prelude prelude;
      Parts both = parts(operand, prelude);
      const Node zero = constant(both.real.type, 0);
      return after(std::move(prelude), code.getOpcode() == clang::UO_Real ? both.real : both.imaginary.value_or(zero));
    }
    default:
      return value(operand);
  }
}

Node Lowering::binary(const clang::BinaryOperator& code) {
  const clang::Expr* left = code.getLHS();
  const clang::Expr* right = code.getRHS();
  if (code.isCommaOp()) {
    Node first = effects(left);
    return sequence(nodes(std::move(first), value(right)));
  }
  if (code.isEqualityOp() && (left->getType()->isAnyComplexType() || right->getType()->isAnyComplexType()))
    return compare_parts(code);
  if (const auto* compound = dyn_cast<clang::CompoundAssignOperator>(&code)) {
    const Op op = frontend::operator_of(clang::BinaryOperator::getOpForCompoundAssignment(code.getOpcode()));
    if (!right->getType()->isAnyComplexType())
      return update(left, op, value(right), compound->getComputationResultType(), false);
    Prelude prelude;
    Parts operand = parts(right, prelude);
    const Node cell = steady_address(left, prelude);
    Parts old{converted(read(cell, left->getType()), operand.real.type)};
    Node real = arithmetic(op, std::move(old), std::move(operand), prelude).real;
    return after(std::move(prelude), store(cell, convert(std::move(real), left->getType())));
  }
  if (code.isAssignmentOp()) {
    Node target = address(left);
    return store(std::move(target), value(right));
  }
  if (code.getType()->isPointerType()) {
    if (!left->getType()->isPointerType()) std::swap(left, right);
    Node pointer = value(left);
    Node distance = converted(value(right), Type::i64);
    if (code.getOpcode() == clang::BO_Sub) distance = operation(Op::negate, Type::i64, nodes(std::move(distance)));
    return loosened(moved(std::move(pointer), std::move(distance), code.getType()->getPointeeType()), -1);
  }
  Node first = code.isLogicalOp() ? condition(left) : value(left);
  std::vector<Node> operands = nodes(std::move(first), code.isLogicalOp() ? condition(right) : value(right));
  if (operands[0].is_pointer && code.getOpcode() == clang::BO_Sub) {
    Size stride = size_of_type(left->getType()->getPointeeType());
    std::ranges::move(stride.extents, std::back_inserter(operands));
    return {Kind::distance, place(&code), Type::i64, false, std::move(operands), -1, stride.bytes};
  }
  return operation(frontend::operator_of(code.getOpcode()), type_of(&code), std::move(operands));
}

/// A number that is zero or not.
Node Lowering::condition(const clang::Expr* code) {
  if (!code->getType()->isAnyComplexType()) return code->getType()->isPointerType() ? truth(value(code)) : value(code);
  Prelude prelude;
  Parts both = parts(code, prelude);
  return after(std::move(prelude), operation(Op::logical_or, Type::i32, nodes(both.real, both.imaginary.value())));
}

/// An expression whose value is not needed.
Node Lowering::effects(const clang::Expr* code) {
  code = code->IgnoreParens();
  if (!code->HasSideEffects(context_) && !isa<clang::CallExpr>(code)) return {};
  const auto* one = dyn_cast<clang::UnaryOperator>(code);
  const auto* two = dyn_cast<clang::BinaryOperator>(code);
  if (one != nullptr && one->isIncrementDecrementOp() && !code->getType()->isAnyComplexType()) return step(*one, false);
  if (two != nullptr && two->isCommaOp()) {
    Node first = effects(two->getLHS());
    return sequence(nodes(std::move(first), effects(two->getRHS())));
  }
  if (const auto* conversion = dyn_cast<clang::CastExpr>(code)) return effects(conversion->getSubExpr());
  if (const auto* block = dyn_cast<clang::StmtExpr>(code)) return statement(block->getSubStmt());
  if (const auto* choice = dyn_cast<clang::ConditionalOperator>(code)) {
    Node test = condition(choice->getCond());
    Node then = effects(choice->getTrueExpr());
    return branch(std::move(test), std::move(then), effects(choice->getFalseExpr()));
  }
  if (code->getType()->isAnyComplexType() && !code->isLValue()) {
    Prelude prelude;
    parts(code, prelude);
    return sequence(std::move(prelude));
  }
  return code->isLValue() || code->getType()->isRecordType() ? address(code) : value(code);
}

Node Lowering::value(const clang::Expr* code) {
  code = code->IgnoreParens();
  if (const auto known = replacements_.find(code); known != replacements_.end()) return known->second;
  if (depth_ >= max_syntax_depth) {
    return obstacle(place(code), "the code is nested more than " + std::to_string(max_syntax_depth) + " levels deep",
                    "split it into several statements");
  }
  ++depth_;
  Node result = lower_value(code);
  --depth_;
  if (result.place.line == 0) result.place = place(code);
  return result;
}

Node Lowering::lower_value(const clang::Expr* code) {
  if (const auto* wrapped = dyn_cast<clang::ConstantExpr>(code)) return value(wrapped->getSubExpr());
  if (const auto* conversion = dyn_cast<clang::CastExpr>(code)) return cast(*conversion);
  if (const auto* one = dyn_cast<clang::UnaryOperator>(code)) return unary(*one);
  if (const auto* two = dyn_cast<clang::BinaryOperator>(code)) return binary(*two);
  if (const auto* called = dyn_cast<clang::CallExpr>(code)) return call(*called);
  if (isa<clang::MemberExpr>(code)) return read(address(code), code->getType());  // of a returned struct
  if (const auto* choice = dyn_cast<clang::ConditionalOperator>(code)) {
    Node test = condition(choice->getCond());
    Node then = value(choice->getTrueExpr());
    return operation(Op::select, type_of(code), nodes(std::move(test), std::move(then), value(choice->getFalseExpr())));
  }
  if (const auto* block = dyn_cast<clang::StmtExpr>(code); block != nullptr && !block->getSubStmt()->body_empty()) {
    Prelude prelude;
    for (const clang::Stmt* part : llvm::drop_end(block->getSubStmt()->body())) prelude.push_back(statement(part));
    if (const auto* last = dyn_cast<clang::Expr>(block->getSubStmt()->body_back()))
      return after(std::move(prelude), value(last));
  }
  if (std::optional<Node> known = folded(code)) return *known;
  if (const auto* trait = dyn_cast<clang::UnaryExprOrTypeTraitExpr>(code)) {
    Size size = size_of_type(trait->getTypeOfArgument());
    Node bytes = constant(Type::i64, static_cast<double>(size.bytes));
    for (Node& extent : size.extents)
      bytes = operation(Op::multiply, Type::i64, nodes(std::move(bytes), std::move(extent)));
    return converted(std::move(bytes), Type::u64);
  }
  type_of(code);
  return obstacle(place(code), spelling(code) + " is outside the language", "use standard C");
}

}  // namespace loopcast::control
