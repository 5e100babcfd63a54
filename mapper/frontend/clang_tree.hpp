#pragma once

#include <string>

#include "mapper/frontend/syntax.hpp"

namespace clang {
class ASTContext;
class SourceLocation;
class SourceManager;
}  // namespace clang

namespace loopcast::frontend {

/// Where the user wrote it: for the body of a macro, where the macro is used.
SourcePlace place_of(const clang::SourceManager& sources, clang::SourceLocation location);

/// Finds the nest in Clang's tree of the source, and translates it with all that it uses.
Syntax translate(clang::ASTContext& context, const Source& source);

}  // namespace loopcast::frontend
