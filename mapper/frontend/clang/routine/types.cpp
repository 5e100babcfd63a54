// Types, their sizes and the variables that hold them.

#include <clang/AST/RecordLayout.h>

#include <algorithm>

#include "mapper/frontend/clang/routine/lowering.hpp"
#include "mapper/frontend/clang/tree.hpp"

namespace loopcast::control {

using Kind = Node::Kind;
using llvm::dyn_cast;

SourcePlace Lowering::place(clang::SourceLocation location) const {
  return frontend::place_of(context_.getSourceManager(), location);
}

std::string Lowering::spelling(const clang::Expr* code) const {
  return frontend::spelling_of(context_, *code);
}

Node Lowering::obstacle(const SourcePlace& where, const std::string& cause, const std::string& remedy) {
  const std::string text = frontend::refusal_text(where, cause, remedy);
  if (std::ranges::count(obstacles_, text) == 0) obstacles_.push_back(text);
  return constant(Type::i32, 0);
}

std::optional<Type> Lowering::scalar_type(clang::QualType type) const {
  return type->isPointerType() ? Type::u64 : frontend::number_type(context_, type);
}

Type Lowering::type_of(clang::QualType type, const SourcePlace& where) {
  if (const std::optional<Type> known = scalar_type(type)) return *known;
  obstacle(where, "a value of type '" + type.getAsString() + "' is not supported", "use integers, float or double");
  return Type::f64;
}

Type Lowering::part_type(clang::QualType type, const SourcePlace& where) {
  const auto* complex = type->getAs<clang::ComplexType>();
  if (complex != nullptr && !complex->getElementType()->isRealFloatingType())
    obstacle(where, "complex integers are not supported", "use float _Complex or double _Complex");
  return type_of(complex != nullptr ? complex->getElementType() : type, where);
}

/// What no expression can use, such as a bit-field, is left out like padding.
void Lowering::add_fields(clang::QualType type, const std::string& name, std::int64_t offset, Record& record) {
  constexpr std::size_t most_fields = 100'000;
  const auto joined = [&](const std::string& part) {
    return name.empty() || part.empty() ? name + part : name + "." + part;
  };
  if (const clang::ConstantArrayType* array = context_.getAsConstantArrayType(type)) {
    const clang::QualType element = context_.getBaseElementType(type);
    const auto count = static_cast<std::int64_t>(context_.getConstantArrayElementCount(array));
    const std::int64_t bytes = context_.getTypeSizeInChars(element).getQuantity();
    const Record inner = routine_.records[record_of(element)];
    if (inner.is_uniform() || inner.kind == Record::Kind::scalar) {
      for (Field field : llvm::ArrayRef(inner.fields).take_front()) {
        field = {name,
                 offset,
                 field.type,
                 count * bytes / static_cast<std::int64_t>(size_of(field.type)),
                 field.is_pointer,
                 field.is_boolean};
        if (count > 0) record.fields.push_back(field);
      }
      return;
    }
    for (std::int64_t at = 0; at < count && record.fields.size() <= most_fields; ++at)
      add_fields(element, name + "[" + std::to_string(at) + "]", offset + (at * bytes), record);
    if (record.fields.size() > most_fields)
      obstacle(routine_.variables.back().place, "the member " + name + " has too many parts", "hold it by a pointer");
  } else if (const auto* complex = type->getAs<clang::ComplexType>()) {
    add_fields(complex->getElementType(), joined("real"), offset, record);
    add_fields(complex->getElementType(), joined("imag"),
               offset + context_.getTypeSizeInChars(complex->getElementType()).getQuantity(), record);
  } else if (const clang::RecordDecl* declared = type->getAsRecordDecl()) {
    for (const clang::FieldDecl* field : declared->fields()) {
      if (field->isBitField()) continue;
      add_fields(field->getType(), joined(field->getNameAsString()),
                 offset + static_cast<std::int64_t>(context_.getFieldOffset(field) / 8), record);
    }
  } else if (const std::optional<Type> scalar = scalar_type(type)) {
    record.fields.push_back({name, offset, *scalar, 1, type->isPointerType(), type->isBooleanType()});
  }
}

/// Of the elements, if it is an array. -1 for `void` and other types without a size.
int Lowering::record_of(clang::QualType type) {
  type = context_.getBaseElementType(type);
  if (type->isIncompleteType() || type->isFunctionType()) return -1;
  Record record{type->isRecordType()       ? Record::Kind::structure
                : type->isAnyComplexType() ? Record::Kind::complex
                                           : Record::Kind::scalar,
                std::max<std::int64_t>(1, context_.getTypeSizeInChars(type).getQuantity()),
                context_.getTypeAlignInChars(type).getQuantity()};
  add_fields(type, "", 0, record);
  std::ranges::stable_sort(record.fields, {}, &Field::offset);
  const auto known = std::ranges::find(routine_.records, record);
  const int id = static_cast<int>(known - routine_.records.begin());
  if (known == routine_.records.end()) routine_.records.push_back(std::move(record));
  return id;
}

std::vector<std::optional<Node>> Lowering::extents_of(clang::QualType type) {
  std::vector<std::optional<Node>> extents;
  for (const clang::ArrayType* array = nullptr; (array = context_.getAsArrayType(type)) != nullptr;
       type = array->getElementType()) {
    std::optional<Node>& extent = extents.emplace_back();
    if (const auto* fixed = dyn_cast<clang::ConstantArrayType>(array)) {
      extent = constant(Type::i64, static_cast<double>(fixed->getZExtSize()));
    } else if (const auto* varying = dyn_cast<clang::VariableArrayType>(array)) {
      const clang::Expr* size = varying->getSizeExpr();
      if (size != nullptr) extent = extents_.contains(size) ? extents_.at(size) : converted(value(size), Type::i64);
    }
  }
  return extents;
}

Lowering::Size Lowering::size_of_type(clang::QualType type) {
  const int record = record_of(type);
  Size size{record < 0 ? 1 : routine_.records[record].bytes};
  for (std::optional<Node>& extent : extents_of(type)) {
    if (!extent || extent->kind == Kind::constant) {
      size.bytes *= extent ? extent->value.integer : 0;
    } else {
      size.extents.push_back(std::move(*extent));
    }
  }
  return size;
}

/// Whether it has the same value wherever its variables are in scope.
bool Lowering::is_steady(const clang::Stmt* code) const {
  if (const auto* name = dyn_cast<clang::DeclRefExpr>(code)) {
    const auto* declared = dyn_cast<clang::VarDecl>(name->getDecl());
    return declared == nullptr || (declared->getType()->isIntegerType() && !changed_.contains(declared) &&
                                   (declared->hasLocalStorage() || declared->getType().isConstQualified()));
  }
  return llvm::isa<clang::IntegerLiteral, clang::ParenExpr, clang::CastExpr, clang::BinaryOperator>(code) &&
         llvm::all_of(code->children(), [&](const clang::Stmt* child) { return is_steady(child); });
}

/// C evaluates a variable extent once, where its declarator is reached. A steady one is repeated instead of held, so
/// that a region sees the `n` of a row and the `n` of a loop as one size.
void Lowering::fix_extents(clang::QualType type, Prelude& prelude) {
  while (type->isVariablyModifiedType() && (type->isPointerType() || type->isArrayType())) {
    const clang::VariableArrayType* array = context_.getAsVariableArrayType(type);
    type = type->isPointerType() ? type->getPointeeType() : context_.getAsArrayType(type)->getElementType();
    const clang::Expr* size = array != nullptr ? array->getSizeExpr() : nullptr;
    if (size == nullptr || extents_.contains(size)) continue;
    Node extent = value(size);
    extents_[size] = converted(is_steady(size) ? std::move(extent) : held(std::move(extent), prelude), Type::i64);
  }
}

int Lowering::add_variable(const std::string& name, clang::QualType type, const SourcePlace& where,
                           bool outlives_calls) {
  const Size size = size_of_type(type);
  Variable added{name, where, record_of(type), size.extents.empty() ? size.bytes : 0};
  added.is_const = type.isConstant(context_);
  for (std::optional<Node>& extent : extents_of(type)) added.extents.push_back(extent.value_or(constant(Type::i64, 0)));
  if (added.record < 0 || (added.bytes == 0 && outlives_calls))
    obstacle(where, "the size of " + name + " is not known", "define it in this source, with all its extents");
  if (!outlives_calls) {
    added.function = scope_.function;
    added.slot = routine_.functions[scope_.function].slots++;
  }
  routine_.variables.push_back(std::move(added));
  return static_cast<int>(routine_.variables.size()) - 1;
}

/// Gives its address.
Node Lowering::temporary(clang::QualType type, Prelude& prelude) {
  const int id = add_variable("held", type.getUnqualifiedType(), {}, scope_.function < 0);
  if (scope_.function >= 0) prelude.push_back({.kind = Kind::declare, .id = id, .bytes = routine_.variables[id].bytes});
  return address_of(id);
}

/// The value as it is at the end of the prelude.
Node Lowering::held(Node value, Prelude& prelude) {
  if (value.kind == Kind::constant || value.kind == Kind::address) return value;
  const clang::QualType type =
      value.is_pointer          ? context_.VoidPtrTy
      : value.type == Type::f32 ? context_.FloatTy
      : value.type == Type::f64
          ? context_.DoubleTy
          : context_.getIntTypeForBitwidth(8 * size_of(value.type), is_signed_integer(value.type) ? 1 : 0);
  Node cell = temporary(type, prelude);
  cell.place = value.place;
  prelude.push_back(store(cell, std::move(value)));
  return read(std::move(cell), type);
}

}  // namespace loopcast::control
