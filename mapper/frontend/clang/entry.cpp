#include "mapper/frontend/clang/entry.hpp"

#include <clang/AST/ASTContext.h>
#include <clang/AST/DeclTemplate.h>
#include <clang/Basic/SourceManager.h>
#include <llvm/ADT/StringExtras.h>

#include <map>

#include "support/spelling.hpp"

namespace loopcast::frontend {
namespace {

using Functions = std::vector<const clang::FunctionDecl*>;

/// Those that none of the others calls.
Functions uncalled(const std::map<int, Functions>& groups) {
  Functions all;
  for (const auto& group : groups) llvm::append_range(all, group.second);
  for (const clang::FunctionDecl* caller : Functions(all)) {
    for (std::vector<const clang::Stmt*> open{caller->getBody()}; !open.empty();) {
      const clang::Stmt* code = open.back();
      open.pop_back();
      if (code == nullptr) continue;
      llvm::append_range(open, code->children());
      const auto* call = llvm::dyn_cast<clang::CallExpr>(code);
      const clang::FunctionDecl* callee = call != nullptr ? call->getDirectCallee() : nullptr;
      if (callee != nullptr && callee->getDefinition() != caller) std::erase(all, callee->getDefinition());
    }
  }
  return all;
}

/// The user's functions that need no object, and the instances of their templates.
void add_functions(const clang::DeclContext& scope, Functions& found, bool& has_templates) {
  const auto add = [&](const clang::FunctionDecl* function) {
    const auto* method = llvm::dyn_cast<clang::CXXMethodDecl>(function);
    if (function->doesThisDeclarationHaveABody() && function->getIdentifier() != nullptr &&
        !function->isDependentContext() && (method == nullptr || method->isStatic()) &&
        !llvm::is_contained(found, function))
      found.push_back(function);
  };
  for (const clang::Decl* each : scope.decls()) {
    if (each->getASTContext().getSourceManager().isInSystemHeader(each->getLocation())) continue;
    if (const auto* function = llvm::dyn_cast<clang::FunctionDecl>(each)) {
      add(function);
    } else if (const auto* pattern = llvm::dyn_cast<clang::FunctionTemplateDecl>(each)) {
      has_templates = true;
      llvm::for_each(pattern->specializations(), add);
    } else if (llvm::isa<clang::NamespaceDecl, clang::LinkageSpecDecl, clang::CXXRecordDecl>(each)) {
      add_functions(*llvm::cast<clang::DeclContext>(each), found, has_templates);
    }
  }
}

/// As in "heat::step<float>".
std::string full_name(const clang::FunctionDecl& function) {
  clang::PrintingPolicy policy = function.getASTContext().getPrintingPolicy();
  policy.SuppressUnwrittenScope = true;
  std::string name;
  llvm::raw_string_ostream out(name);
  function.getNameForDiagnostic(out, policy, true);
  return name;
}

/// The namespaces and the template arguments may each be left out.
bool is_called(const clang::FunctionDecl& function, std::string wanted) {
  std::string name = "::" + full_name(function);
  std::erase(name, ' ');
  std::erase(wanted, ' ');
  if (wanted.find('<') == std::string::npos && function.getPrimaryTemplate() != nullptr) name.resize(name.find('<'));
  return wanted.starts_with("::") ? name == wanted : name.ends_with("::" + wanted);
}

std::vector<std::string> names_of(const Functions& functions) {
  std::vector<std::string> names;
  for (const clang::FunctionDecl* function : functions) {
    if (!function->isMain()) names.push_back(full_name(*function));
  }
  return names;
}

}  // namespace

const clang::FunctionDecl& find_entry(clang::ASTContext& context, const Source& source) {
  Functions all;
  bool has_templates = false;
  add_functions(*context.getTranslationUnitDecl(), all, has_templates);
  Functions named;
  llvm::copy_if(all, std::back_inserter(named), [&](const auto* each) { return is_called(*each, source.function); });
  if (named.size() == 1) return *named[0];
  if (!named.empty()) {
    reject({source.file}, "several functions are called " + source.function + ": " + llvm::join(names_of(named), ", "),
           "give the namespace or the template arguments; for overloads, add a function that calls the right one");
  }

  const std::vector<std::string> names = names_of(all);
  const std::string instantiate =
      has_templates ? "; a template needs an instance, as in: template void scale<double>(int, double*);" : "";
  if (names.empty() && !all.empty()) {
    reject({source.file}, "the source has only main",
           "move its loops into a function of their own, or run all of it with --function main" + instantiate);
  }
  if (names.empty()) {
    reject({source.file}, "the source defines no function",
           "write the nest as a void function of its arrays" + instantiate);
  }
  const std::string list = llvm::join(names, ", ");
  if (!source.function.empty()) {
    reject({source.file}, "there is no function " + source.function + suggestion(source.function, names),
           "choose one of " + list + instantiate);
  }
  std::map<int, Functions> by_likeness;
  for (const clang::FunctionDecl* function : all) {
    const bool takes_array = llvm::any_of(function->parameters(), [](const auto* each) {
      const clang::QualType type = each->getType();
      return type->isPointerType() || (type->isReferenceType() && !type->getPointeeType()->isScalarType());
    });
    if (!function->isMain())
      by_likeness[(takes_array ? 2 : 0) + (function->getReturnType()->isVoidType() ? 1 : 0)].push_back(function);
  }
  Functions best = by_likeness.rbegin()->second;
  // A helper is no rival of its caller. In C++ it is not even if it looks more like a nest.
  const Functions roots = uncalled(by_likeness);
  if (roots.size() == 1 && (best.size() > 1 || context.getLangOpts().CPlusPlus)) best = roots;
  if (best.size() > 1) reject({source.file}, "several functions could be the nest", "name one (--function) of " + list);
  return *best[0];
}

const clang::FunctionDecl& only_export(clang::ASTContext& context) {
  for (const clang::Decl* each : context.getTranslationUnitDecl()->decls()) {
    const auto* function = llvm::dyn_cast<clang::FunctionDecl>(each);
    if (function != nullptr && function->doesThisDeclarationHaveABody() && function->isGlobal()) return *function;
  }
  throw std::logic_error("the translation from C++ has no entry");
}

}  // namespace loopcast::frontend
