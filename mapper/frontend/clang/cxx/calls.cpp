// Calls. The short functions of the built-in library are written out, so that `v[i]` is a subscript and `std::max` a
// comparison, as the analysis of loops knows them.

#include <clang/Basic/Builtins.h>
#include <clang/Basic/SourceManager.h>
#include <fmt/format.h>
#include <fmt/ranges.h>

#include "mapper/frontend/clang/cxx/translator.hpp"

namespace loopcast::cxx {

using llvm::dyn_cast;

const clang::Expr* Translator::short_body(const clang::FunctionDecl& declared) const {
  const clang::FunctionDecl* callee = declared.getDefinition();
  const clang::SourceManager& sources = context_.getSourceManager();
  if (callee == nullptr || callee->isImplicit() || callee->isInvalidDecl() ||
      !sources.getFilename(sources.getFileLoc(callee->getLocation())).starts_with(built_in_cxx_folder))
    return nullptr;
  if (const auto* constructor = dyn_cast<clang::CXXConstructorDecl>(callee))
    return is_number(constructor->getFunctionObjectParameterType()) ? (*constructor->init_begin())->getInit() : nullptr;
  const auto* body = llvm::dyn_cast_or_null<clang::CompoundStmt>(callee->getBody());
  const auto* back = body != nullptr && body->size() == 1 ? dyn_cast<clang::ReturnStmt>(body->body_front()) : nullptr;
  const auto is_simple = [&](const clang::ParmVarDecl* each) {
    return each->getType()->isReferenceType() || is_number(each->getType());
  };
  return back != nullptr && llvm::all_of(callee->parameters(), is_simple) ? back->getRetValue() : nullptr;
}

/// What stands for a parameter in a function that is written out. It may be evaluated any number of times.
Text Translator::bound(const clang::Expr* argument, bool as_value, std::vector<Text>& before) {
  if (!as_value) return steady_place(argument, before);
  constexpr std::size_t longest = 400;  // so that nested calls do not double the text at each level
  const int known = effects_ + calls_;
  Text text = value(argument);
  return effects_ + calls_ == known && text.size() <= longest ? text : held(text, argument->getType(), before);
}

Text Translator::write_out(const clang::FunctionDecl& declared, const clang::Expr* object, const Arguments& arguments,
                           Use use) {
  const clang::Expr* body = short_body(declared);
  if (body == nullptr) faults_.require_none();
  const clang::FunctionDecl& callee = *declared.getDefinition();
  if (object != nullptr && callee.getReturnType()->isPointerType()) note_address();  // as by `data` or `begin`
  // A constant number needs its place only if that may be the result.
  const bool gives_place = use == Use::place && callee.getReturnType()->isReferenceType();
  const auto is_only_read = [&](clang::QualType type) { return is_number(type) && type.isConstQualified(); };
  std::vector<Text> before;
  Frame inner;
  if (object != nullptr && object->getType()->isPointerType()) {
    const bool is_this = llvm::isa<clang::CXXThisExpr>(unwrapped(object));
    inner.self = is_this ? frame_.self : pointee(bound(object, true, before));
  } else if (object != nullptr) {
    inner.self =
        bound(object, is_only_read(llvm::cast<clang::CXXMethodDecl>(callee).getFunctionObjectParameterType()), before);
  }
  for (const auto& [parameter, argument] : llvm::zip(callee.parameters(), arguments)) {
    const clang::QualType type = parameter->getType();
    const bool may_be_result =
        gives_place && context_.hasSameUnqualifiedType(type.getNonReferenceType(), body->getType());
    const bool as_value = !type->isReferenceType() || (is_only_read(type->getPointeeType()) && !may_be_result);
    inner.variables[parameter] = bound(argument, as_value, before);
    if (as_value) inner.values.insert(parameter);
  }
  if (!before.empty()) ++effects_;
  std::swap(frame_, inner);
  const Text result = expression(body, use);
  frame_ = std::move(inner);
  return after(in_turn(before), result, body->getType(), use);
}

/// `first` holds what goes before the arguments: the place of a returned array, and the object.
Text Translator::invoke(const clang::FunctionDecl& declared, std::vector<Text> first, const Arguments& arguments) {
  const clang::FunctionDecl& callee = declared.getDefinition() != nullptr ? *declared.getDefinition() : declared;
  for (unsigned at = 0; const clang::Expr* argument : arguments) {
    const clang::ParmVarDecl* parameter = at < callee.getNumParams() ? callee.getParamDecl(at++) : nullptr;
    const bool is_reference =
        parameter != nullptr && parameter->getType()->isReferenceType() && !takes_copy(*parameter);
    first.push_back(bare(is_reference ? reference(place(argument), argument->getType()) : value(argument)));
  }
  effects_ += only_reads(callee) && !llvm::isa<clang::CXXConstructorDecl>(callee) ? 0 : 1;
  calls_ += callee.isDefined() ? 1 : 0;
  return fmt::format("{}({})", function(callee), fmt::join(first, ", "));
}

/// The library passes addresses only to a callback, and the user has then asked for an iterator already.
void Translator::note_address() {
  points_into_vectors_ |= !context_.getSourceManager().isInSystemHeader(current_->getLocation());
}

/// To exchange the pointers of two rows would tear their matrix apart. Nobody can tell if their elements are exchanged
/// instead, unless an address of one is kept.
std::optional<Text> Translator::swap_rows(const clang::FunctionDecl& callee, const clang::Expr* object,
                                          Arguments arguments) {
  if (object != nullptr) arguments.insert(arguments.begin(), object);
  const auto is_row = [&](const clang::Expr* each) {
    const auto* subscript = dyn_cast<clang::CXXOperatorCallExpr>(unwrapped(each));
    const clang::CXXRecordDecl* row = as_vector(each->getType());
    return row != nullptr && is_number(row->field_begin()->getType()->getPointeeType()) && subscript != nullptr &&
           as_vector(subscript->getArg(0)->getType()) != nullptr;
  };
  if (!may_swap_elements_ || callee.getIdentifier() == nullptr || callee.getName() != "swap" ||
      !context_.getSourceManager().isInSystemHeader(callee.getLocation()) || !llvm::all_of(arguments, is_row))
    return std::nullopt;
  const Text first = bare(address(place(arguments[0])));
  return invoke(method_of(*as_vector(arguments[0]->getType()), "__swap_rows"), {first}, {arguments[1]});
}

Text Translator::call(const clang::CallExpr& code, Use use) {
  if (llvm::isa<clang::CXXPseudoDestructorExpr>(code.getCallee()->IgnoreParens())) return {};
  const clang::FunctionDecl* callee = code.getDirectCallee();
  if (callee == nullptr) refuse(code.getBeginLoc(), "a function is called through a pointer", "call it by its name");
  // Clang knows these two itself, and gives them no body.
  if (callee->getBuiltinID() == clang::Builtin::BImove || callee->getBuiltinID() == clang::Builtin::BIforward) {
    const auto* name = dyn_cast<clang::DeclRefExpr>(code.getArg(0)->IgnoreParens());
    const auto* local = name != nullptr ? dyn_cast<clang::VarDecl>(name->getDecl()) : nullptr;
    const bool is_own = local != nullptr && local->hasLocalStorage() && !local->getType()->isReferenceType();
    may_move_from_caller_ |= !is_own && code.isXValue() && code.getType().isDestructedType() != 0 &&
                             !context_.getSourceManager().isInSystemHeader(current_->getLocation());
    return expression(code.getArg(0), use);
  }
  Arguments arguments(code.arg_begin(), code.arg_end());
  const auto* method = dyn_cast<clang::CXXMethodDecl>(callee);
  const clang::Expr* object = nullptr;
  if (const auto* on_object = dyn_cast<clang::CXXMemberCallExpr>(&code)) {
    object = on_object->getImplicitObjectArgument();
  } else if (method != nullptr && method->isInstance()) {
    object = arguments.front();
    arguments.erase(arguments.begin());
  }
  const bool is_arrow = object != nullptr && object->getType()->isPointerType();
  if (method != nullptr && method->isTrivial() && !is_arrow) {
    if (arguments.empty()) return effects(object);
    return update(object, "=", arguments[0], use == Use::value && is_array(object->getType()) ? Use::place : use);
  }
  if (std::optional<Text> swapped = swap_rows(*callee, object, arguments)) return *swapped;
  if (short_body(*callee) != nullptr) return write_out(*callee, object, arguments, use);

  const clang::QualType type = code.getType();
  const bool gives_reference = callee->getReturnType()->isReferenceType();
  std::vector<Text> first;
  if (is_array(type) && !gives_reference) first.push_back(temporary(type));
  const Text result = first.empty() ? "" : first[0];
  if (object != nullptr) {
    const clang::QualType owner = method->getFunctionObjectParameterType();
    first.push_back(bare(reference(is_arrow ? target_of(object) : place(object), owner)));
  }
  const Text text = invoke(*callee, std::move(first), arguments);
  if (!result.empty()) ++effects_;
  return gives_reference && use != Use::effects ? referent(text, type) : in_turn({text, result});
}

}  // namespace loopcast::cxx
