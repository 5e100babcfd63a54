// Making and ending objects. Each function gives one expression, which is empty if there is nothing to do.

#include <fmt/format.h>

#include "mapper/frontend/clang/cxx/translator.hpp"

namespace loopcast::cxx {

using llvm::dyn_cast;
using llvm::isa;

Text Translator::temporary(clang::QualType type) {
  const std::string name = "held_" + std::to_string(++serial_);
  temporaries_ += declare(without_const(type), name) + "; ";
  return name;
}

Text Translator::held(const Text& value, clang::QualType type, std::vector<Text>& before) {
  Text name = temporary(type);
  before.push_back(assign(name, value, type));
  return name;
}

/// Gives the place of a new object.
Text Translator::materialise(const clang::Expr* code, bool outlives_expression) {
  const clang::QualType type = code->getType();
  const Text object = temporary(type);
  std::vector<Text> work{initialise(object, type, code)};
  ++effects_;
  Text cleanup = destroy(object, type);
  if (!cleanup.empty() && conditions_ > 0) {
    temporaries_ += "int has_" + object + " = 0; ";
    work.push_back("(has_" + object + " = 1)");
    cleanup = fmt::format("(has_{0} ? (void){1} : (void)0, has_{0} = 0)", object, cleanup);
  }
  if (outlives_expression) {
    add_cleanup(cleanup);
  } else if (!cleanup.empty()) {
    pending_.push_back(cleanup);
  }
  return after(in_turn(work), object, type, Use::place);
}

Text Translator::assign(const Text& target, const Text& source, clang::QualType type) {
  if (!is_array(type)) return "(" + target + " = " + bare(source) + ")";
  return fmt::format("__builtin_memcpy({}, {}, sizeof({}))", target, source, declare(type, ""));
}

Text Translator::zero(const Text& target, clang::QualType type) {
  if (is_number(type)) return "(" + target + " = 0)";
  return fmt::format("__builtin_memset({}, 0, sizeof({}))", reference(target, type), declare(type, ""));
}

template <class Body>
Text Translator::for_each_item(const Text& first, const Text& end, const Body& body) {
  const std::string item = "item_" + std::to_string(++serial_);
  std::vector<Text> outer = std::exchange(pending_, {});
  const Text work = whole(body(item));
  pending_ = std::move(outer);
  if (work.empty()) return {};
  return fmt::format("({{ for (long {0} = {1}; {0} < {2}; ++{0}) {3}; }})", item, first, end, work);
}

Text Translator::destroy(const Text& target, clang::QualType type) {
  if (type.isDestructedType() == 0) return {};
  if (const clang::ConstantArrayType* array = context_.getAsConstantArrayType(plain(type))) {
    return for_each_item("0", std::to_string(array->getZExtSize()),
                         [&](const Text& item) { return destroy(target + "[" + item + "]", array->getElementType()); });
  }
  if (!type->isRecordType())
    refuse({}, "an array of objects with destructors has a variable length", "use a std::vector");
  return function(*type->getAsCXXRecordDecl()->getDestructor()) + "(" + bare(address(target)) + ")";
}

Text Translator::construct(const Text& target, clang::QualType type, const clang::CXXConstructExpr& code) {
  const clang::CXXConstructorDecl& constructor = *code.getConstructor();
  const Text zeros = code.requiresZeroInitialization() ? zero(target, type) : "";
  if (constructor.isTrivial()) return code.getNumArgs() == 0 ? zeros : assign(target, value(code.getArg(0)), type);
  if (const clang::ArrayType* array = context_.getAsArrayType(type)) {
    const auto* fixed = dyn_cast<clang::ConstantArrayType>(array);
    if (fixed == nullptr) refuse(code);
    return for_each_item("0", std::to_string(fixed->getZExtSize()), [&](const Text& item) {
      return construct(target + "[" + item + "]", array->getElementType(), code);
    });
  }
  const Arguments arguments(code.arg_begin(), code.arg_end());
  if (is_number(type)) return assign(target, write_out(constructor, nullptr, arguments, Use::value), type);
  return in_turn({zeros, invoke(constructor, {reference(target, type)}, arguments)});
}

/// From the values of its elements or its members, in order.
Text Translator::initialise_parts(const Text& target, clang::QualType type, llvm::ArrayRef<const clang::Expr*> parts,
                                  const clang::Expr* filler) {
  std::vector<Text> work;
  if (const clang::ArrayType* array = context_.getAsArrayType(type)) {
    const auto* fixed = dyn_cast<clang::ConstantArrayType>(array);
    if (fixed == nullptr) refuse({}, "an array of variable length has an initialiser", "set it in a loop");
    const auto element = [&](const Text& item, const clang::Expr* from) {
      return initialise(target + "[" + item + "]", array->getElementType(), from);
    };
    for (const clang::Expr* part : parts) work.push_back(element(std::to_string(work.size()), part));
    if (parts.size() < fixed->getZExtSize()) {
      work.push_back(for_each_item(std::to_string(parts.size()), std::to_string(fixed->getZExtSize()),
                                   [&](const Text& item) { return element(item, filler); }));
    }
    return in_turn(work);
  }
  if (type->isUnionType()) refuse({}, "a union has an initialiser", "assign to its member");
  for (const auto& [declared, part] : llvm::zip(type->getAsRecordDecl()->fields(), parts)) {
    // The default of a member may name the others.
    const Text self = isa<clang::CXXDefaultInitExpr>(part) ? std::exchange(frame_.self, target) : frame_.self;
    work.push_back(
        initialise(plain(type) != type ? target : member(target, name_of(*declared)), declared->getType(), part));
    frame_.self = self;
  }
  return in_turn(work);
}

/// The target may be evaluated several times.
Text Translator::initialise(const Text& target, clang::QualType type, const clang::Expr* from) {
  if (type->isReferenceType()) return assign(target, reference(place(from), type->getPointeeType()), type);
  from = from != nullptr ? unwrapped(from) : nullptr;
  if (from == nullptr || isa<clang::ImplicitValueInitExpr, clang::CXXScalarValueInitExpr>(from))
    return zero(target, type);
  if (const auto* made = dyn_cast<clang::CXXConstructExpr>(from)) return construct(target, type, *made);
  if (type->isScalarType()) return assign(target, value(from), type);
  if (const auto* list = dyn_cast<clang::InitListExpr>(from); list != nullptr && !list->isStringLiteralInit())
    return initialise_parts(target, type, Arguments(list->inits().begin(), list->inits().end()),
                            list->getArrayFiller());
  if (const auto* list = dyn_cast<clang::CXXParenListInitExpr>(from))
    return initialise_parts(target, type, Arguments(list->getInitExprs().begin(), list->getInitExprs().end()),
                            list->getArrayFiller());
  if (const auto* lambda = dyn_cast<clang::LambdaExpr>(from)) {
    if (llvm::is_contained(lambda->capture_inits(), nullptr))
      refuse(from->getBeginLoc(), "a lambda captures an array of variable length", "pass it as an argument");
    return initialise_parts(target, type, Arguments(lambda->capture_init_begin(), lambda->capture_init_end()), nullptr);
  }
  if (const auto* list = dyn_cast<clang::CXXStdInitializerListExpr>(from)) {
    const clang::Expr* items = list->getSubExpr();
    return in_turn({assign(member(target, "first"), place(items), context_.VoidPtrTy),
                    fmt::format("({} = {})", member(target, "count"),
                                context_.getAsConstantArrayType(items->getType())->getZExtSize())});
  }
  if (const auto* copy = dyn_cast<clang::ArrayInitLoopExpr>(from)) {
    if (!type.isTriviallyCopyableType(context_))
      refuse({}, "an array of objects with constructors is copied", "use a std::vector");
    return assign(target, place(copy->getCommonExpr()), type);
  }
  if (isa<clang::StringLiteral, clang::InitListExpr>(from)) refuse(*from);
  return assign(target, value(from), type);
}

Text Translator::allocate(const clang::CXXNewExpr& code) {
  const clang::QualType type = code.getAllocatedType();
  const clang::Expr* from = code.getInitializer();
  std::vector<Text> work;
  if (code.getNumPlacementArgs() == 1 && !code.isArray()) {
    // `p + i` is the library's way to say `&p[i]`.
    const auto* sum = dyn_cast<clang::BinaryOperator>(code.getPlacementArg(0)->IgnoreImpCasts());
    if (sum == nullptr || sum->getOpcode() != clang::BO_Add || sum->HasSideEffects(context_)) refuse(code);
    const Text target = value(sum->getLHS()) + "[" + bare(value(sum->getRHS())) + "]";
    ++effects_;
    return from != nullptr ? initialise(target, type, from) : "";
  }
  if (code.getNumPlacementArgs() > 0 || (code.isArray() && type.isDestructedType() != 0)) refuse(code);
  const Text count = code.isArray() ? held(operand(code.getArraySize().value()), context_.LongTy, work) : "1";
  const Text pointer =
      held(cast(code.getType(), fmt::format("__builtin_malloc({} * sizeof({}))", count, declare(type, ""))),
           code.getType(), work);
  ++effects_;
  const auto* list = llvm::dyn_cast_or_null<clang::InitListExpr>(from);
  if (from != nullptr && !code.isArray()) {
    work.push_back(initialise(pointer + "[0]", type, from));
  } else if (from != nullptr) {
    const unsigned given = list != nullptr ? list->getNumInits() : 0;
    for (unsigned at = 0; at < given; ++at)
      work.push_back(initialise(fmt::format("{}[{}]", pointer, at), type, list->getInit(at)));
    work.push_back(for_each_item(std::to_string(given), count, [&](const Text& item) {
      return initialise(pointer + "[" + item + "]", type, list != nullptr ? list->getArrayFiller() : from);
    }));
  }
  work.push_back(pointer);
  return in_turn(work);
}

Text Translator::release(const clang::CXXDeleteExpr& code) {
  std::vector<Text> work;
  const Text pointer = held(value(code.getArgument()), code.getArgument()->getType(), work);
  ++effects_;
  const Text end = destroy(pointee(pointer), code.getDestroyedType());
  if (!end.empty() && code.isArrayForm()) refuse(code);
  if (!end.empty()) work.push_back(fmt::format("({} ? (void){} : (void)0)", pointer, end));
  work.push_back("__builtin_free((void *)" + pointer + ")");
  return in_turn(work);
}

}  // namespace loopcast::cxx
