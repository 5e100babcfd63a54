#pragma once

// Which of Clang's errors matter.
//
// A source is read with a small library of loopcast's own, so its `main` and its output routines seldom compile. An
// error counts only in a declaration that the nest reaches. A faulty alias or constant can change the meaning of code
// without a further error, so each use of its name counts as that error too.

#include <optional>
#include <vector>

#include "mapper/frontend/clang/parser.hpp"

namespace clang {
class Decl;
class DeclContext;
}  // namespace clang

namespace loopcast::cxx {

class Faults {
 public:
  explicit Faults(const Parse& parse);

  /// Refuses a declaration that holds one. Those in the methods of a class do not count for the class.
  void require_none_in(const clang::Decl& declaration) const;
  /// Refuses with the first of all, if there is any.
  void require_none() const;

 private:
  [[nodiscard]] const Fault* first_in(const clang::Decl& declaration) const;
  [[nodiscard]] bool contains(const clang::Decl& declaration, clang::SourceLocation location) const;
  void taint(const clang::IdentifierInfo* name, const Fault& cause, const Names& names);
  void spread_from_dropped_aliases(const Names& names);
  void spread(const clang::DeclContext& scope, const Names& names);

  clang::ASTContext& context_;
  std::vector<Fault> faults_;
  std::optional<Fault> first_;
};

}  // namespace loopcast::cxx
