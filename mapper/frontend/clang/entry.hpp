#pragma once

// Which function of a source is to run.

#include "mapper/frontend/clang/tree.hpp"

namespace loopcast::frontend {

/// The function of the wanted name, or else the only one that looks most like a nest. In C++ the name may have its
/// namespaces and its template arguments.
const clang::FunctionDecl& find_entry(clang::ASTContext& context, const Source& source);

/// The one function with a body that is not static.
const clang::FunctionDecl& only_export(clang::ASTContext& context);

}  // namespace loopcast::frontend
