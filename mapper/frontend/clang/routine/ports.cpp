// What the caller of a routine gives and gets.

#include "mapper/frontend/clang/routine/lowering.hpp"
#include "support/region.hpp"

namespace loopcast::control {

namespace {

/// Null unless it is the translation of a `std::vector`.
clang::QualType elements_of(clang::QualType type) {
  const clang::RecordDecl* record = type->getAsRecordDecl();
  if (record == nullptr || record->field_empty() || record->field_begin()->getName() != "__elements") return {};
  return record->field_begin()->getType()->getPointeeType();
}

}  // namespace

void Lowering::find_ports(const clang::FunctionDecl& entry) {
  for (int position = 0; const clang::ParmVarDecl* parameter : entry.parameters()) {
    const clang::QualType type = parameter->getType();
    routine_.argument_types.push_back(type->isPointerType() ? "void*" : type.getAsString(context_.getPrintingPolicy()));
    routine_.argument_names.push_back(parameter->getNameAsString());
    add_ports({.name = parameter->getNameAsString(), .path = {variables_.at(parameter)}, .argument = position++},
              parameter->getOriginalType(), 0);
  }
  for (const clang::VarDecl* global : globals_) {
    if (global->isStaticLocal() || global->getName().starts_with("__static_") || global->getType().isConstant(context_))
      continue;
    add_ports({.name = global->getNameAsString(),
               .path = {variables_.at(global)},
               .is_optional = true,
               .is_written = changed_.contains(global) || is_aggregate(global->getType()),
               .has_initialiser = global->getAnyInitializer() != nullptr,
               .is_assigned = changed_.contains(global)},
              global->getType(), 1);
  }
}

/// `port.is_written` says whether the caller would see a change of the struct.
void Lowering::add_member_ports(const Port& port, clang::QualType type, int depth) {
  const auto part = [&](const std::string& name, std::int64_t offset) {
    Port member = port;
    member.name += name.empty() ? "" : "." + name;
    member.path.offsets.back() += offset;
    return member;
  };
  if (const auto* complex = type->getAs<clang::ComplexType>()) {
    const clang::QualType real = complex->getElementType();
    add_ports(part("real", 0), real, depth + 1);
    add_ports(part("imag", context_.getTypeSizeInChars(real).getQuantity()), real, depth + 1);
    return;
  }
  for (const clang::FieldDecl* field : type->getAsRecordDecl()->fields()) {
    Port member = part(field->getNameAsString(), static_cast<std::int64_t>(context_.getFieldOffset(field) / 8));
    if (!used_.contains(field) && !changed_.contains(field)) {
      routine_.unused_names.push_back(member.name);
      continue;
    }
    member.is_optional |= !used_.contains(field) || (field->getType()->isPointerType() && changed_.contains(field));
    member.is_assigned = changed_.contains(field);
    member.is_written &= changed_.contains(field) || is_aggregate(field->getType());
    add_ports(std::move(member), field->getType(), depth + 1);
  }
}

/// A vector of vectors is one array, with a size for each level.
void Lowering::add_vector_ports(Port port, clang::QualType type) {
  const SourcePlace where = routine_.variables[port.path.variable].place;
  std::vector<Port> sizes;
  clang::QualType element = type;
  for (; !elements_of(element).isNull(); element = elements_of(element)) {
    const std::string name = port.name + ".size" + (sizes.empty() ? "" : std::to_string(sizes.size()));
    const int variable = add_variable(name, context_.LongTy, where, true);
    sizes.push_back(
        {name, Port::Kind::size, {variable}, port.argument, record_of(context_.LongTy), {}, port.is_optional});
    port.extents.emplace_back(load(address_of(variable), Type::i64));
    port.levels.push_back(record_of(element));
  }
  for (std::optional<Node>& extent : extents_of(element)) port.extents.push_back(std::move(extent));
  port.kind = Port::Kind::vector;
  port.record = record_of(element);
  if (routine_.records[port.record].has_pointers() || std::ssize(port.extents) >= max_array_rank) {
    if (port.argument >= 0) {
      obstacle(where, "the vector " + port.name + " cannot be passed",
               "pass vectors of numbers or of structs without pointers, with fewer than 8 dimensions");
    }
    return;
  }
  routine_.ports.push_back(std::move(port));
  llvm::append_range(routine_.ports, sizes);
}

/// At depth 0 it is a parameter, and so an array is passed by a pointer.
void Lowering::add_ports(Port port, clang::QualType type, int depth) {
  constexpr int most_depth = 6;
  const SourcePlace& where = routine_.variables[port.path.variable].place;
  if (!elements_of(type).isNull()) return add_vector_ports(std::move(port), type);
  if (is_aggregate(type)) return add_member_ports(port, type, depth);
  clang::QualType element = type;
  if (type->isPointerType()) {
    port.extents.emplace_back();
    element = type->getPointeeType();
  }
  for (std::optional<Node>& extent : extents_of(element)) port.extents.push_back(std::move(extent));
  element = context_.getBaseElementType(element);
  if (!port.extents.empty()) port.kind = type->isPointerType() || depth == 0 ? Port::Kind::pointer : Port::Kind::array;
  // In `double **a` and `double *a[n]`, each further pointer is a dimension.
  for (; port.kind == Port::Kind::pointer && element->isPointerType(); element = element->getPointeeType()) {
    port.extents.emplace_back();
  }
  if (port.kind == Port::Kind::pointer &&
      context_.getBaseElementType(type->isPointerType() ? type->getPointeeType() : type)->isPointerType())
    port.kind = Port::Kind::rows;
  port.record = element->isArrayType() ? -1 : record_of(element);
  const bool has_pointers = port.record >= 0 && routine_.records[port.record].has_pointers();

  if (type->isPointerType() && type->getPointeeType()->isRecordType() && port.record >= 0 &&
      (!indexed_.contains(element.getCanonicalType().getTypePtr()) || !elements_of(element).isNull()) &&
      depth < most_depth) {
    routine_.holders.push_back({port.path, port.record});
    port.path.offsets.push_back(0);
    return add_ports({port.name,
                      Port::Kind::number,
                      port.path,
                      port.argument,
                      -1,
                      {},
                      port.is_optional,
                      !element.isConstQualified(),
                      port.has_initialiser},
                     element, depth);
  }
  if (port.record < 0 || has_pointers || std::ssize(port.extents) >= max_array_rank ||
      routine_.records[port.record].fields.empty()) {
    // A global or a member of such a type is for the routine itself to set.
    if (depth == 0) {
      obstacle(where, "the parameter " + port.name + " of type '" + type.getAsString() + "' cannot be passed",
               has_pointers ? "pass one struct, or an array of structs without pointers"
                            : "pass numbers, structs, or arrays of them with fewer than 8 dimensions");
    }
    return;
  }
  if (port.kind != Port::Kind::number) port.is_written = !element.isConstQualified();
  routine_.ports.push_back(std::move(port));
}

}  // namespace loopcast::control
