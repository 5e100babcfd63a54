#pragma once

#include "mapper/frontend/syntax.hpp"

namespace clang {
class ASTContext;
class FunctionDecl;
class SourceLocation;
class SourceManager;
}  // namespace clang

namespace loopcast::frontend {

/// Where the user wrote it: for the body of a macro, where the macro is used.
SourcePlace place_of(const clang::SourceManager& sources, clang::SourceLocation location);

/// Translates the nest with all that it uses.
Syntax translate(clang::ASTContext& context, const clang::FunctionDecl& nest);

}  // namespace loopcast::frontend
