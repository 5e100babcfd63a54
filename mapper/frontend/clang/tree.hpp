#pragma once

#include "mapper/frontend/syntax.hpp"
#include "mapper/ir/routine.hpp"

namespace clang {
class ASTContext;
class Expr;
class FunctionDecl;
class QualType;
class SourceLocation;
class SourceManager;
}  // namespace clang

namespace loopcast::frontend {

/// Where the user wrote it: for the body of a macro, where the macro is used.
SourcePlace place_of(const clang::SourceManager& sources, clang::SourceLocation location);

std::string spelling_of(const clang::ASTContext& context, const clang::Expr& code);
/// Of a `clang::BinaryOperatorKind` that is neither an assignment nor a comma.
Expr::Op operator_of(int kind);
/// Nothing unless it is an integer of up to 64 bits, `float` or `double`.
std::optional<Type> number_type(const clang::ASTContext& context, clang::QualType type);
std::optional<Scalar> constant_value(const clang::ASTContext& context, const clang::Expr& code);

/// Translates the nest with all that it uses.
Syntax translate(clang::ASTContext& context, const clang::FunctionDecl& nest);

/// The same for any function.
control::Routine translate_routine(clang::ASTContext& context, const clang::FunctionDecl& entry, FloatMode mode);

}  // namespace loopcast::frontend
