// Types and constants.

#include <clang/AST/Attr.h>
#include <clang/Basic/SourceManager.h>
#include <fmt/format.h>
#include <fmt/ranges.h>

#include <cmath>

#include "mapper/frontend/clang/cxx/translator.hpp"
#include "mapper/frontend/clang/tree.hpp"

namespace loopcast::cxx {

using llvm::dyn_cast;

namespace {

Text real_text(const llvm::APFloat& number) {
  const bool is_float = &number.getSemantics() == &llvm::APFloat::IEEEsingle();
  const double value = number.convertToDouble();
  const char* suffix = is_float ? "f" : "";
  const Text size = std::isnan(value)   ? fmt::format("__builtin_nan{}(\"\")", suffix)
                    : std::isinf(value) ? fmt::format("__builtin_inf{}()", suffix)
                                        : fmt::format("{:#}{}", std::abs(value), suffix);
  return std::signbit(value) ? "(-" + size + ")" : size;
}

}  // namespace

bool is_transparent(const clang::CXXRecordDecl* record) {
  const auto* instance = llvm::dyn_cast_or_null<clang::ClassTemplateSpecializationDecl>(record);
  if (instance == nullptr) return false;
  const auto* mark = instance->getSpecializedTemplate()->getTemplatedDecl()->getAttr<clang::AnnotateAttr>();
  return mark != nullptr && mark->getAnnotation() == "transparent";
}

const clang::CXXRecordDecl* as_vector(clang::QualType type) {
  const clang::CXXRecordDecl* record = type->getAsCXXRecordDecl();
  return record != nullptr && record->isInStdNamespace() && record->getName() == "vector" ? record : nullptr;
}

void Translator::refuse(clang::SourceLocation where, const std::string& cause, const std::string& remedy) const {
  const clang::SourceManager& sources = context_.getSourceManager();
  if (where.isInvalid() || sources.isInSystemHeader(where)) where = here_;
  frontend::reject(frontend::place_of(sources, where), cause, remedy);
}

void Translator::refuse(const clang::Stmt& code) const {
  const auto* expression = dyn_cast<clang::Expr>(&code);
  if (expression != nullptr && expression->containsErrors()) faults_.require_none();
  const std::string what = llvm::isa<clang::CXXTryStmt>(code) ? "try and catch are"
                           : llvm::isa<clang::AsmStmt>(code)  ? "asm is"
                           : expression != nullptr            ? frontend::spelling_of(context_, *expression) + " is"
                                                              : "this statement is";
  refuse(code.getBeginLoc(), what + " outside the C++ that loopcast reads", "do that outside the routine");
}

clang::QualType Translator::plain(clang::QualType type) const {
  const clang::CXXRecordDecl* record = type->getAsCXXRecordDecl();
  if (!is_transparent(record)) return type;
  // An instance is completed only where the source needs that.
  const auto& arguments = llvm::cast<clang::ClassTemplateSpecializationDecl>(record)->getTemplateArgs();
  const clang::QualType part = arguments[0].getAsType();
  const clang::QualType whole = arguments.size() == 1
                                    ? context_.getComplexType(part)
                                    : context_.getConstantArrayType(part, arguments[1].getAsIntegral(), nullptr,
                                                                    clang::ArraySizeModifier::Normal, 0);
  return context_.getQualifiedType(whole, type.getQualifiers());
}

clang::QualType Translator::without_const(clang::QualType type) const {
  clang::Qualifiers dropped;
  return context_.getUnqualifiedArrayType(type, dropped);
}

Text Translator::declare(clang::QualType type, const Text& declarator) {
  type = plain(type);
  if (const clang::ArrayType* array = context_.getAsArrayType(type)) {
    const auto* fixed = dyn_cast<clang::ConstantArrayType>(array);
    const auto* varying = dyn_cast<clang::VariableArrayType>(array);
    const Text extent = fixed != nullptr     ? std::to_string(fixed->getZExtSize())
                        : varying != nullptr ? bare(operand(varying->getSizeExpr()))
                                             : "";
    return declare(array->getElementType(),
                   (declarator.starts_with('*') ? "(" + declarator + ")" : declarator) + "[" + extent + "]");
  }
  if (type->isPointerType() || type->isReferenceType()) {
    clang::QualType target = plain(type->getPointeeType());
    if (type->isReferenceType() && target->isArrayType()) target = context_.getAsArrayType(target)->getElementType();
    return declare(target, (type.isConstQualified() ? "*const " : "*") + declarator);
  }
  const clang::QualType canonical = type.getCanonicalType().getUnqualifiedType();
  Text base;
  if (const clang::CXXRecordDecl* record = canonical->getAsCXXRecordDecl()) {
    base = struct_of(*record);
  } else if (const auto* list = canonical->getAs<clang::EnumType>()) {
    base = declare(list->getDecl()->getIntegerType(), "");
  } else if (canonical->isNullPtrType()) {
    base = "void *";
  } else if (canonical->isBooleanType()) {
    base = "_Bool";
  } else if (canonical->isWideCharType() || canonical->isChar8Type() || canonical->isChar16Type() ||
             canonical->isChar32Type()) {
    base =
        declare(context_.getIntTypeForBitwidth(context_.getTypeSize(canonical), canonical->isSignedIntegerType()), "");
  } else if (canonical->isBuiltinType() || canonical->isAnyComplexType()) {
    base = canonical.getAsString(context_.getPrintingPolicy());
  } else if (canonical->isFunctionType()) {
    refuse({}, "a function is passed by a pointer", "call it by its name, or pass a lambda to a template");
  } else {
    refuse({},
           "the type '" + type.getAsString(context_.getPrintingPolicy()) + "' is outside the C++ that loopcast reads",
           "use numbers, pointers, arrays and plain classes");
  }
  return (type.isConstQualified() ? "const " : "") + base + (declarator.empty() ? "" : " " + declarator);
}

std::string Translator::name_of(const clang::FieldDecl& field) const {
  if (field.getIdentifier() == nullptr) return "__part" + std::to_string(field.getFieldIndex());
  // Messages show them. The first member of a vector keeps its name, by which a routine knows it.
  if (field.getParent()->isInStdNamespace() && field.getName() != "__elements") return field.getName().ltrim('_').str();
  return field.getNameAsString() + (field.getName() == "restrict" ? "_" : "");
}

const std::string& Translator::struct_of(const clang::CXXRecordDecl& record) {
  const auto [entry, is_new] = names_.try_emplace(record.getCanonicalDecl());
  if (!is_new) return entry->second;
  const std::string name = record.getIdentifier() != nullptr ? record.getNameAsString() : "unnamed";
  const std::string& tag = entry->second =
      (record.isUnion() ? "union " : "struct ") + name + "_" + std::to_string(++serial_);
  structs_ += tag + ";\n";
  const clang::CXXRecordDecl* full = record.getDefinition();
  if (full == nullptr) return tag;
  if (!full->isLambda()) faults_.require_none_in(*full);
  if (full->isPolymorphic())
    refuse(full->getLocation(), "the class " + name + " has virtual functions", "use a template, or plain functions");
  if (full->getNumBases() > 0)
    refuse(full->getLocation(), "the class " + name + " has a base class", "make the base a member");
  if (full->hasAttr<clang::PackedAttr>() || full->hasAttr<clang::MaxFieldAlignmentAttr>())
    refuse(full->getLocation(), "the class " + name + " is packed", "give its members their own alignment");
  const auto aligned = [](const clang::Decl& declared) {
    const unsigned bits = declared.getMaxAlignment();
    return bits == 0 ? Text() : fmt::format(" __attribute__((aligned({})))", bits / 8);
  };
  // What it only points to may hold it by value, and so must come after it.
  const bool is_outermost = open_structs_.empty();
  open_structs_.push_back(full);
  Text members = full->field_empty() ? "  char __nothing;\n" : "";
  for (const clang::FieldDecl* field : full->fields()) {
    if (field->isBitField())
      refuse(field->getLocation(), field->getNameAsString() + " is a bit-field", "give it a whole integer");
    members += "  " + declare(without_const(field->getType()), name_of(*field)) + aligned(*field) + ";\n";
  }
  struct_bodies_[full] = tag + " {\n" + members + "}" + aligned(*full) + ";\n";
  if (is_outermost) {
    for (const clang::CXXRecordDecl* each : std::exchange(open_structs_, {})) write_struct(*each);
  }
  return tag;
}

/// After those that it holds by value.
void Translator::write_struct(const clang::CXXRecordDecl& record) {
  auto body = struct_bodies_.extract(&record);
  if (body.empty()) return;
  for (const clang::FieldDecl* field : record.fields()) {
    clang::QualType type = plain(field->getType());
    // An array needs a complete element even behind a pointer.
    for (bool is_needed = true;; type = plain(type)) {
      if (const clang::CXXRecordDecl* inner = type->getAsCXXRecordDecl(); inner != nullptr && is_needed)
        write_struct(*inner);
      if (!type->isArrayType() && !type->isPointerType()) break;
      is_needed = type->isArrayType();
      type = is_needed ? context_.getAsArrayType(type)->getElementType() : type->getPointeeType();
    }
  }
  structs_ += body.mapped();
}

Text Translator::constant(const clang::APValue& value, clang::QualType type) {
  if (value.isFloat()) return real_text(value.getFloat());
  if (value.isComplexFloat()) {
    return fmt::format("__builtin_complex({}, {})", real_text(value.getComplexFloatReal()),
                       real_text(value.getComplexFloatImag()));
  }
  const llvm::APSInt& number = value.getInt();
  const bool is_long = context_.getTypeSize(type) == 64;
  const bool is_short = context_.getTypeSize(type) < 32;
  const Text suffix = Text(number.isUnsigned() && !is_short ? "U" : "") + (is_long ? "L" : "");
  if (!number.isNegative()) return std::to_string(number.getZExtValue()) + suffix;
  if (number.isMinSignedValue()) return fmt::format("({}{} - 1)", number.getSExtValue() + 1, suffix);
  return fmt::format("({}{})", number.getSExtValue(), suffix);
}

/// Empty if it is all zeros, and nothing if it holds an address or a union.
std::optional<Text> Translator::initialiser(const clang::APValue& value, clang::QualType type) {
  if (value.isStruct() && plain(type) != type) return initialiser(value.getStructField(0), plain(type));
  if (!value.hasValue() || (value.isLValue() && value.isNullPointer())) return "";
  if (value.isFloat() && !frontend::number_type(context_, type)) return std::nullopt;
  if (value.isInt() || value.isFloat() || value.isComplexFloat()) {
    const bool is_zero = value.isInt() ? value.getInt().isZero() : value.isFloat() && value.getFloat().isPosZero();
    return is_zero ? "" : constant(value, type);
  }
  std::vector<std::optional<Text>> parts;
  if (value.isArray()) {
    const clang::QualType element = context_.getAsArrayType(type)->getElementType();
    for (unsigned at = 0; at < value.getArrayInitializedElts(); ++at)
      parts.push_back(initialiser(value.getArrayInitializedElt(at), element));
    const std::optional<Text> filler = value.hasArrayFiller() ? initialiser(value.getArrayFiller(), element) : "";
    if (filler != "") parts.resize(value.getArraySize(), filler);
  } else if (value.isStruct()) {
    for (const clang::FieldDecl* field : type->getAsRecordDecl()->fields())
      parts.push_back(initialiser(value.getStructField(field->getFieldIndex()), field->getType()));
  } else {
    return std::nullopt;
  }
  Text list;
  for (std::size_t at = 0; at < parts.size(); ++at) {
    if (!parts[at]) return std::nullopt;
    if (parts[at]->empty()) continue;
    const Text designator = value.isArray() ? fmt::format("[{}]", at)
                                            : "." + name_of(**std::next(type->getAsRecordDecl()->field_begin(), at));
    list += designator + " = " + *parts[at] + ", ";
  }
  return list.empty() ? list : "{" + list + "}";
}

std::optional<Text> Translator::folded(const clang::Expr& code) {
  const clang::QualType type = code.getType();
  const bool is_complex = type->isRecordType() && plain(type)->isAnyComplexType();
  if ((!frontend::number_type(context_, type) && !type->isEnumeralType() && !is_complex) || code.isValueDependent())
    return std::nullopt;
  clang::Expr::EvalResult result;
  if (!code.EvaluateAsRValue(result, context_) || result.HasSideEffects || result.HasUndefinedBehavior)
    return std::nullopt;
  const clang::APValue& known = result.Val.isStruct() ? result.Val.getStructField(0) : result.Val;
  if (!known.isInt() && !known.isFloat() && !known.isComplexFloat()) return std::nullopt;
  for_each_part(&code, [&](const clang::Stmt& part) {
    const auto* called = dyn_cast<clang::CallExpr>(&part);
    const clang::FunctionDecl* callee = called != nullptr ? called->getDirectCallee() : nullptr;
    if (callee != nullptr && callee->getDefinition() != nullptr) faults_.require_none_in(*callee->getDefinition());
  });
  return constant(known, type);
}

}  // namespace loopcast::cxx
