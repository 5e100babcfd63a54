// Expressions. Those that are lvalues in C++ but not in C, such as `c ? a : b`, go through a pointer only where their
// place is wanted.

#include <fmt/format.h>

#include "mapper/frontend/clang/cxx/translator.hpp"
#include "mapper/frontend/clang/tree.hpp"

namespace loopcast::cxx {

using llvm::dyn_cast;
using llvm::isa;

namespace {

/// Whether its place is the same whatever else runs.
bool is_fixed(const clang::Expr* lvalue) {
  const auto* part = dyn_cast<clang::MemberExpr>(lvalue);
  return part != nullptr ? is_fixed(part->getBase()) : isa<clang::DeclRefExpr, clang::CXXThisExpr>(lvalue);
}

/// As `v[k++]` does of `k + 1`.
bool steps_variable_of(const clang::Expr* target, const clang::Expr* source) {
  std::set<const clang::Decl*> stepped;
  for_each_part(target, [&](const clang::Stmt& part) {
    const auto* one = dyn_cast<clang::UnaryOperator>(&part);
    const auto* two = dyn_cast<clang::BinaryOperator>(&part);
    if (one != nullptr && one->isIncrementDecrementOp()) stepped.insert(one->getSubExpr()->getReferencedDeclOfCallee());
    if (two != nullptr && two->isAssignmentOp()) stepped.insert(two->getLHS()->getReferencedDeclOfCallee());
  });
  bool is_read = false;
  for_each_part(source, [&](const clang::Stmt& part) {
    is_read |= isa<clang::DeclRefExpr, clang::MemberExpr>(part) &&
               stepped.contains(llvm::cast<clang::Expr>(part).getReferencedDeclOfCallee());
  });
  return is_read;
}

}  // namespace

const clang::Expr* unwrapped(const clang::Expr* code) {
  for (;;) {
    code = code->IgnoreParens();
    const auto* conversion = dyn_cast<clang::CastExpr>(code);
    const auto* list = dyn_cast<clang::InitListExpr>(code);
    if (const auto* full = dyn_cast<clang::FullExpr>(code)) {
      code = full->getSubExpr();
    } else if (const auto* owned = dyn_cast<clang::CXXBindTemporaryExpr>(code)) {
      code = owned->getSubExpr();
    } else if (const auto* given = dyn_cast<clang::SubstNonTypeTemplateParmExpr>(code)) {
      code = given->getReplacement();
    } else if (const auto* argument = dyn_cast<clang::CXXDefaultArgExpr>(code)) {
      code = argument->getExpr();
    } else if (const auto* start = dyn_cast<clang::CXXDefaultInitExpr>(code)) {
      code = start->getExpr();
    } else if (const auto* rewritten = dyn_cast<clang::CXXRewrittenBinaryOperator>(code)) {
      code = rewritten->getSemanticForm();
    } else if (const auto* opaque = dyn_cast<clang::OpaqueValueExpr>(code);
               opaque != nullptr && opaque->getSourceExpr()) {
      code = opaque->getSourceExpr();
    } else if (list != nullptr && list->getNumInits() == 1 && list->isTransparent()) {
      code = list->getInit(0);
    } else if (conversion != nullptr && (conversion->getCastKind() == clang::CK_ConstructorConversion ||
                                         conversion->getCastKind() == clang::CK_UserDefinedConversion ||
                                         (conversion->getCastKind() == clang::CK_NoOp &&
                                          conversion->isPRValue() == conversion->getSubExpr()->isPRValue()))) {
      code = conversion->getSubExpr();
    } else {
      return code;
    }
  }
}

/// Without the conversion that C makes again by itself.
Text Translator::operand(const clang::Expr* code) {
  const auto* implied = dyn_cast<clang::ImplicitCastExpr>(code);
  const bool is_usual = implied != nullptr && (implied->getCastKind() == clang::CK_IntegralCast ||
                                               implied->getCastKind() == clang::CK_FloatingCast ||
                                               implied->getCastKind() == clang::CK_IntegralToFloating);
  // An enumeration becomes an unsigned integer, which C would not promote to `int`.
  const clang::QualType from = is_usual ? implied->getSubExpr()->getType() : code->getType();
  return value(is_usual && !from->isEnumeralType() && frontend::number_type(context_, from) ? implied->getSubExpr()
                                                                                            : code);
}

Text Translator::target_of(const clang::Expr* pointer) {
  return isa<clang::CXXThisExpr>(unwrapped(pointer)) ? frame_.self : pointee(value(pointer));
}

Text Translator::reference(const Text& lvalue, clang::QualType type) {
  addresses_ += as_vector(type) == nullptr ? 1 : 0;
  if (as_vector(type) == nullptr && lvalue.find("__elements") != Text::npos) note_address();
  return is_array(type) ? lvalue : address(lvalue);
}

Text Translator::after(const Text& effects, const Text& result, clang::QualType type, Use use) {
  if (effects.empty()) return result;
  if (use != Use::place) return in_turn({effects, result});
  return referent(in_turn({effects, reference(result, type)}), type);
}

Text Translator::steady_place(const clang::Expr* code, std::vector<Text>& before) {
  const int known = effects_;
  Text lvalue = place(code);
  if (effects_ == known) return lvalue;
  const clang::QualType type = code->getType();
  return referent(held(reference(lvalue, type), context_.getLValueReferenceType(type), before), type);
}

Text Translator::name(const clang::DeclRefExpr& code, Use use) {
  const clang::ValueDecl* declared = code.getDecl();
  if (const auto known = frame_.variables.find(declared); known != frame_.variables.end()) {
    if (use != Use::place || !frame_.values.contains(declared)) return known->second;
    std::vector<Text> before;
    const Text copy = held(known->second, code.getType(), before);
    ++effects_;
    return after(in_turn(before), copy, code.getType(), use);
  }
  const auto* variable = dyn_cast<clang::VarDecl>(declared);
  if (variable == nullptr)
    refuse(code.getLocation(), declared->getNameAsString() + " is used as a pointer to a function",
           "call it by its name");
  // A lambda may use a constant of its function without capturing it.
  if (variable->hasLocalStorage()) {
    if (variable->getInit() == nullptr) refuse(code);
    return variable->getType()->isReferenceType() ? expression(variable->getInit(), use)
                                                  : materialise(variable->getInit(), false);
  }
  Text text = global(*variable, code.getLocation());
  if (use != Use::place || names_.contains(variable->getCanonicalDecl())) return text;
  return materialise(variable->getAnyInitializer(), false);
}

Text Translator::field(const Text& object, const clang::FieldDecl& declared) {
  if (is_transparent(llvm::cast<clang::CXXRecordDecl>(declared.getParent()))) return object;
  const Text part = member(object, name_of(declared));
  return declared.getType()->isReferenceType() ? referent(part, declared.getType()->getPointeeType()) : part;
}

Text Translator::conversion(const clang::CastExpr& code, Use use) {
  const clang::Expr* from = code.getSubExpr();
  switch (code.getCastKind()) {
    case clang::CK_LValueToRValue:
    case clang::CK_NoOp:
      return expression(from, use);
    case clang::CK_ArrayToPointerDecay:
      return reference(place(from), from->getType());
    case clang::CK_ToVoid:
      return effects(from);
    case clang::CK_NullToPointer:
      return cast(code.getType(), "0");
    case clang::CK_LValueBitCast:
      return pointee(cast(context_.getPointerType(code.getType()), reference(place(from), from->getType())));
    case clang::CK_IntegralToBoolean:
    case clang::CK_PointerToBoolean:
      return "(" + value(from) + " != 0)";
    case clang::CK_FunctionToPointerDecay:
      return value(from);
    default:
      if (!code.getType()->isScalarType() || !from->getType()->isScalarType()) refuse(code);
      return cast(code.getType().getUnqualifiedType(), value(from));
  }
}

/// An assignment, or without a source an increment. C++ evaluates the source first.
Text Translator::update(const clang::Expr* target, const Text& operation, const clang::Expr* source, Use use) {
  std::vector<Text> before;
  const int known = effects_;
  Text given = source != nullptr ? value(source) : "";
  const clang::QualType type = target->getType();
  const bool may_move_target = effects_ != known && !(is_fixed(target) && operation == "=");
  if (!is_array(type) && (may_move_target || steps_variable_of(target, source)))
    given = held(given, source->getType(), before);
  const Text lvalue = use == Use::place ? steady_place(target, before) : place(target);
  ++effects_;
  before.push_back(source == nullptr  ? "(" + operation + lvalue + ")"
                   : operation == "=" ? assign(lvalue, given, type)
                                      : "(" + lvalue + " " + operation + " " + given + ")");
  return use == Use::place ? after(in_turn(before), lvalue, type, use) : in_turn(before);
}

Text Translator::unary(const clang::UnaryOperator& code, Use use) {
  const clang::Expr* from = code.getSubExpr();
  const Text operation = clang::UnaryOperator::getOpcodeStr(code.getOpcode()).str();
  if (code.isPostfix()) {
    ++effects_;
    return "(" + place(from) + operation + ")";
  }
  if (code.isIncrementDecrementOp()) return update(from, operation, nullptr, use);
  switch (code.getOpcode()) {
    case clang::UO_Deref:
      return target_of(from);
    case clang::UO_AddrOf:
      if (code.getType()->isMemberPointerType()) refuse(code);
      return is_array(from->getType()) ? cast(code.getType(), reference(place(from), from->getType()))
                                       : reference(place(from), from->getType());
    case clang::UO_Real:
    case clang::UO_Imag:
      return "(" + operation + " " + expression(from, use == Use::place ? use : Use::value) + ")";
    case clang::UO_Extension:
      return expression(from, use);
    default:
      return "(" + operation + operand(from) + ")";
  }
}

Text Translator::binary(const clang::BinaryOperator& code, Use use) {
  const Text operation = code.getOpcodeStr().str();
  if (code.isAssignmentOp()) return update(code.getLHS(), operation, code.getRHS(), use);
  if (code.isPtrMemOp() || code.getOpcode() == clang::BO_Cmp) refuse(code);
  if (code.isCommaOp()) {
    const Text first = effects(code.getLHS());
    return after(first, expression(code.getRHS(), use), code.getType(), use);
  }
  const Text left = operand(code.getLHS());
  conditions_ += code.isLogicalOp() ? 1 : 0;
  const Text right = operand(code.getRHS());
  conditions_ -= code.isLogicalOp() ? 1 : 0;
  return "(" + left + " " + operation + " " + right + ")";
}

Text Translator::choice(const clang::ConditionalOperator& code, Use use) {
  const Text test = value(code.getCond());
  ++conditions_;
  const auto branch = [&](const clang::Expr* part) {
    const Text text = expression(part, use);
    if (use == Use::effects) return text.empty() ? Text("(void)0") : "(void)" + text;
    return use == Use::place ? reference(text, code.getType()) : text;
  };
  const Text then = branch(code.getTrueExpr());
  const Text text = "(" + test + " ? " + then + " : " + branch(code.getFalseExpr()) + ")";
  --conditions_;
  return use == Use::place ? referent(text, code.getType()) : text;
}

/// One that makes an object from parts.
Text Translator::compound(const clang::Expr& code, Use use) {
  const clang::QualType type = code.getType();
  const auto* list = dyn_cast<clang::InitListExpr>(&code);
  const auto* made = dyn_cast<clang::CXXConstructExpr>(&code);
  if (list != nullptr && type->isAnyComplexType() && list->getNumInits() == 2) {
    const Text real = value(list->getInit(0));
    return "__builtin_complex(" + real + ", " + value(list->getInit(1)) + ")";
  }
  if (list != nullptr && type->isScalarType() && list->getNumInits() == 1) return value(list->getInit(0));
  if (type->isScalarType()) return cast(type.getUnqualifiedType(), "0");
  if (made != nullptr && made->getConstructor()->isTrivial() && made->getNumArgs() == 1 && !is_array(type))
    return value(made->getArg(0));
  if (made != nullptr && is_number(type))
    return write_out(*made->getConstructor(), nullptr, {made->arg_begin(), made->arg_end()}, Use::value);
  const Text object = temporary(type);
  return after(initialise(object, type, &code), object, type, use);
}

Text Translator::expression(const clang::Expr* code, Use use) {
  code = unwrapped(code);
  const clang::QualType type = code->getType();
  if (code->containsErrors() || code->isInstantiationDependent()) refuse(*code);
  if (code->isPRValue() && (use == Use::place || (use == Use::effects && type.isDestructedType() != 0)))
    return materialise(code, false);
  if (use == Use::effects && !code->HasSideEffects(context_)) return {};
  if (use == Use::value) {
    if (std::optional<Text> known = folded(*code)) return *known;
    if (is_array(type) && code->isGLValue()) use = Use::place;
  }
  if (const auto* named = dyn_cast<clang::DeclRefExpr>(code)) return name(*named, use);
  if (const auto* converted = dyn_cast<clang::CastExpr>(code)) return conversion(*converted, use);
  if (const auto* one = dyn_cast<clang::UnaryOperator>(code)) return unary(*one, use);
  if (const auto* two = dyn_cast<clang::BinaryOperator>(code)) return binary(*two, use);
  if (const auto* three = dyn_cast<clang::ConditionalOperator>(code)) return choice(*three, use);
  if (const auto* called = dyn_cast<clang::CallExpr>(code)) return call(*called, use);
  if (const auto* element = dyn_cast<clang::ArraySubscriptExpr>(code)) {
    const Text base = value(element->getBase());
    return base + "[" + bare(operand(element->getIdx())) + "]";
  }
  if (const auto* part = dyn_cast<clang::MemberExpr>(code)) {
    if (const auto* shared = dyn_cast<clang::VarDecl>(part->getMemberDecl()))
      return global(*shared, part->getExprLoc());
    const auto* declared = dyn_cast<clang::FieldDecl>(part->getMemberDecl());
    if (declared == nullptr) refuse(*code);
    const clang::Expr* base = part->getBase();
    if (part->isArrow()) return field(target_of(base), *declared);
    return field(use == Use::value && is_number(base->getType()) ? value(base) : place(base), *declared);
  }
  if (const auto* object = dyn_cast<clang::MaterializeTemporaryExpr>(code)) {
    if (use != Use::place && is_number(type)) return expression(object->getSubExpr(), use);
    return materialise(object->getSubExpr(), object->getStorageDuration() == clang::SD_Automatic);
  }
  if (isa<clang::CXXThisExpr>(code)) return address(frame_.self);
  if (isa<clang::CXXNullPtrLiteralExpr>(code)) return "((void *)0)";
  if (const auto* text = dyn_cast<clang::StringLiteral>(code); text != nullptr && text->getCharByteWidth() == 1)
    return quoted(text->getString());
  if (const auto* text = dyn_cast<clang::PredefinedExpr>(code)) return value(text->getFunctionName());
  if (const auto* made = dyn_cast<clang::CXXNewExpr>(code)) return allocate(*made);
  if (const auto* ended = dyn_cast<clang::CXXDeleteExpr>(code)) return release(*ended);
  if (isa<clang::CXXThrowExpr>(code) && use == Use::effects) {
    ++effects_;
    return "__assert_fail(" + quoted(frontend::spelling_of(context_, *code) + " is reached") + ", 0, 0, 0)";
  }
  if (isa<clang::FloatingLiteral>(code)) {
    refuse(code->getBeginLoc(), "a value of type 'long double' is not supported", "use integers, float or double");
  }
  if (isa<clang::InitListExpr, clang::CXXConstructExpr, clang::CXXScalarValueInitExpr, clang::ImplicitValueInitExpr,
          clang::LambdaExpr, clang::CXXStdInitializerListExpr, clang::CXXParenListInitExpr>(code))
    return compound(*code, use);
  refuse(*code);
}

}  // namespace loopcast::cxx
