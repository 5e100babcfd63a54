#include "mapper/frontend/clang/cxx/faults.hpp"

#include <clang/AST/ASTContext.h>
#include <clang/AST/DeclTemplate.h>
#include <clang/Basic/SourceManager.h>

#include "mapper/frontend/clang/tree.hpp"

namespace loopcast::cxx {
namespace {

[[noreturn]] void refuse(const Fault& fault) {
  const llvm::StringRef cause = fault.cause;
  const bool may_be_of_library = cause.contains("std") || cause.contains("undeclared") ||
                                 cause.contains("unknown type") || cause.contains("no template named");
  frontend::reject(
      fault.place, fault.cause,
      may_be_of_library
          ? "of the C++ library, a nest can use <cmath>, <complex>, <array>, <vector>, <limits>, printf and "
            "simple algorithms; keep the rest outside it"
          : "correct the source: it must compile as C++20");
}

}  // namespace

Faults::Faults(const Parse& parse) : context_(parse.context), faults_(parse.faults) {
  if (faults_.empty()) return;
  first_ = faults_[0];
  spread_from_dropped_aliases(parse.names);
  spread(*context_.getTranslationUnitDecl(), parse.names);
}

/// The cause of a fault goes ahead of the errors that follow from it.
void Faults::taint(const clang::IdentifierInfo* name, const Fault& cause, const Names& names) {
  std::vector<Fault> uses;
  for (const auto& use : llvm::make_range(names.equal_range(name)))
    uses.push_back({use.second, cause.place, cause.cause});
  faults_.insert(faults_.begin(), uses.begin(), uses.end());
}

/// Clang leaves a faulty `using Name = ...` out of its tree, so that is found in the text.
void Faults::spread_from_dropped_aliases(const Names& names) {
  const clang::SourceManager& sources = context_.getSourceManager();
  std::map<const clang::IdentifierInfo*, Fault> causes;
  for (const Fault& fault : std::vector(faults_)) {
    const auto [file, offset] = sources.getDecomposedExpansionLoc(fault.location);
    const llvm::StringRef before = sources.getBufferData(file).take_front(offset);
    llvm::StringRef line = before.substr(before.find_last_of("\n;{") + 1).ltrim();
    if (!line.consume_front("using ") || !line.contains('=')) continue;
    const auto earlier = llvm::find_if(causes, [&](const auto& each) {
      return llvm::StringRef(fault.cause).contains(("'" + each.first->getName() + "'").str());
    });
    const clang::IdentifierInfo* name = &context_.Idents.get(line.split('=').first.trim());
    taint(name, causes.try_emplace(name, earlier != causes.end() ? earlier->second : fault).first->second, names);
  }
}

/// A name is declared before it is used, so one pass in the source's order is enough.
void Faults::spread(const clang::DeclContext& scope, const Names& names) {
  for (const clang::Decl* each : scope.decls()) {
    if (const auto* pattern = llvm::dyn_cast<clang::TemplateDecl>(each);
        pattern != nullptr && pattern->getTemplatedDecl())
      each = pattern->getTemplatedDecl();
    if (llvm::isa<clang::NamespaceDecl, clang::LinkageSpecDecl, clang::RecordDecl>(each))
      spread(*llvm::cast<clang::DeclContext>(each), names);
    const auto* variable = llvm::dyn_cast<clang::VarDecl>(each);
    const bool is_constant = variable != nullptr && variable->getType().isConstQualified();
    const Fault* found =
        is_constant || llvm::isa<clang::TypedefNameDecl, clang::EnumDecl>(each) ? first_in(*each) : nullptr;
    if (found == nullptr) continue;
    const Fault cause = *found;
    taint(llvm::cast<clang::NamedDecl>(each)->getIdentifier(), cause, names);
    if (const auto* list = llvm::dyn_cast<clang::EnumDecl>(each)) {
      for (const clang::EnumConstantDecl* member : list->enumerators()) taint(member->getIdentifier(), cause, names);
    }
  }
}

bool Faults::contains(const clang::Decl& declaration, clang::SourceLocation location) const {
  const clang::SourceManager& sources = context_.getSourceManager();
  const clang::SourceRange range = sources.getExpansionRange(declaration.getSourceRange()).getAsRange();
  if (range.isInvalid()) return false;
  location = sources.getExpansionLoc(location);
  if (sources.isPointWithin(location, range.getBegin(), range.getEnd())) return true;
  // Clang may have dropped a faulty initialiser, and with it the end of the range.
  return llvm::isa<clang::VarDecl, clang::TypedefNameDecl>(declaration) && declaration.isInvalidDecl() &&
         sources.isWrittenInSameFile(location, range.getEnd()) &&
         sources.getExpansionLineNumber(location) == sources.getExpansionLineNumber(range.getEnd());
}

const Fault* Faults::first_in(const clang::Decl& declaration) const {
  const auto* record = llvm::dyn_cast<clang::CXXRecordDecl>(&declaration);
  if (record != nullptr && record->getTemplateInstantiationPattern() != nullptr)
    record = record->getTemplateInstantiationPattern();
  for (const Fault& fault : faults_) {
    if (!contains(record != nullptr ? *record : declaration, fault.location)) continue;
    const auto holds_it = [&](const clang::Decl* member) {
      return member->isFunctionOrFunctionTemplate() && contains(*member, fault.location);
    };
    if (record == nullptr || llvm::none_of(record->decls(), holds_it)) return &fault;
  }
  return nullptr;
}

void Faults::require_none_in(const clang::Decl& declaration) const {
  if (const Fault* fault = first_in(declaration)) refuse(*fault);
  if (declaration.isInvalidDecl()) require_none();
}

void Faults::require_none() const {
  if (first_) refuse(*first_);
}

}  // namespace loopcast::cxx
