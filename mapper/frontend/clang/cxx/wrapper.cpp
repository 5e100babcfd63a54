// What must happen around the entry. A vector that the caller has lent keeps its place, so one that may be swapped or
// is taken by value gives way to a copy. And a global vector that nobody has given is constructed on the first call.

#include <clang/Basic/SourceManager.h>
#include <fmt/format.h>
#include <fmt/ranges.h>

#include "mapper/frontend/clang/cxx/translator.hpp"

namespace loopcast::cxx {

const clang::CXXMethodDecl& method_of(const clang::CXXRecordDecl& vector, llvm::StringRef name) {
  return **llvm::find_if(vector.methods(), [&](const clang::CXXMethodDecl* each) {
    return each->getIdentifier() != nullptr && each->getName() == name;
  });
}

void Translator::find_vectors(const Text& object, clang::QualType type,
                              std::vector<std::pair<Text, clang::QualType>>& found, bool needs_all) {
  const clang::CXXRecordDecl* record = type->getAsCXXRecordDecl();
  if (record == nullptr || !record->hasDefinition() || plain(type) != type || type.isConstQualified()) return;
  if (as_vector(type) == nullptr) {
    for (const clang::FieldDecl* part : record->fields())
      find_vectors(member(object, name_of(*part)), part->getType(), found, needs_all);
    return;
  }
  for (; record != nullptr && record->hasDefinition() && !needs_all;
       record = as_vector(record->field_begin()->getType()->getPointeeType()))
    needs_all = names_.contains(method_of(*record, "swap").getCanonicalDecl());
  if (needs_all || may_move_from_caller_) found.emplace_back(object, type);
}

/// A copy would not see what is written through another name of the same array.
Text Translator::require_apart(const std::vector<std::pair<Text, clang::QualType>>& shared) {
  std::vector<std::pair<Text, clang::QualType>> all;
  std::vector<std::pair<Text, clang::QualType>> copied;
  for (const auto& [object, type] : shared) {
    find_vectors(object, without_const(type), all, true);
    find_vectors(object, type, copied, false);
  }
  Text checks;
  for (const auto& [vector, type] : copied) {
    for (const auto& [other, its_type] : all) {
      if (other == vector || !context_.hasSameUnqualifiedType(type, its_type)) continue;
      Text test;
      Text path;
      for (const auto* level = as_vector(type); level != nullptr;
           level = as_vector(level->field_begin()->getType()->getPointeeType())) {
        path += path.empty() ? "" : "[0]";
        test += fmt::format("{0}{2}.size > 0 && {1}{2}.size > 0 && ", vector, other, path);
        path += ".__elements";
      }
      checks += fmt::format("{0}if ({1}{2}{4} == {3}{4}) __assert_fail({5}, 0, 0, 0);", line_of(here_), test, vector,
                            other, path, quoted("one array is passed for two vectors that may be swapped or moved"));
    }
  }
  return checks;
}

/// Empty if there is nothing to do.
Text Translator::wrapper(const std::string& name) {
  current_ = &entry_;
  here_ = entry_.getLocation();
  frame_ = {};
  local_names_.clear();
  scopes_ = {{}};
  std::vector<std::string> names;
  const Text head = head_of(entry_, name, &names);
  Text before;
  Text later;
  std::vector<const clang::VarDecl*> constructed = constructed_;
  llvm::sort(constructed, [&](const clang::VarDecl* first, const clang::VarDecl* second) {
    return context_.getSourceManager().isBeforeInTranslationUnit(first->getLocation(), second->getLocation());
  });
  for (const clang::VarDecl* each : constructed) {
    const Text vector = global(*each, {});
    const Text work = whole(initialise(vector, each->getType(), each->getInit()));
    before += fmt::format("{0}static int __has{1}; {2}if (!__has{1} && !{1}.is_lent) {3}; __has{1} = 1;",
                          line_of(each->getLocation()), vector, std::exchange(temporaries_, {}), work);
  }
  std::vector<std::pair<Text, clang::QualType>> shared;
  const auto take_over = [&](const Text& object, clang::QualType type, bool is_copy) {
    if (!is_copy) shared.emplace_back(object, type);
    std::vector<std::pair<Text, clang::QualType>> vectors;
    find_vectors(object, type, vectors, is_copy);
    for (const auto& [vector, its_type] : vectors) {
      const clang::CXXRecordDecl& record = *as_vector(its_type);
      const std::string given = local_name("given");
      before += fmt::format("{}{} = {}({});", line_of(here_), declare(its_type, given),
                            function(method_of(record, "__take_over")), address(vector));
      if (!is_copy)
        later += fmt::format("{}{}({}, {});", line_of(here_), function(method_of(record, "__give_back")),
                             address(vector), given);
    }
  };
  for (const clang::ParmVarDecl* parameter : entry_.parameters()) {
    const clang::QualType type = parameter->getType();
    const Text& object = frame_.variables.at(parameter);
    take_over(type->isPointerType() ? pointee(object) : object,
              type->isPointerType() || type->isReferenceType() ? type->getPointeeType() : type, type->isRecordType());
  }
  for (const clang::VarDecl* each : std::vector(globals_)) take_over(global(*each, {}), each->getType(), false);
  if (before.empty()) return {};
  const Text inner = fmt::format("{}({});", function(entry_), fmt::join(names, ", "));
  const bool has_result = !entry_.getReturnType()->isVoidType();
  return line_of(here_) + head + " {" + require_apart(shared) + before + line_of(here_) +
         (has_result ? declare(entry_.getReturnType(), "__result") + " = " : "") + inner + later +
         (has_result ? " return __result;" : "") + "\n}\n";
}

}  // namespace loopcast::cxx
