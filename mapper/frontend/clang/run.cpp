// Reads a source with its includes, and finds the function that it means.

#include <clang/AST/ASTContext.h>
#include <clang/AST/Expr.h>
#include <clang/Basic/SourceManager.h>
#include <llvm/ADT/StringExtras.h>

#include "mapper/frontend/clang/cxx/translation.hpp"
#include "mapper/frontend/clang/entry.hpp"
#include "mapper/frontend/clang/parser.hpp"
#include "mapper/frontend/clang/tree.hpp"
#include "mapper/frontend/routine.hpp"
#include "support/refusal.hpp"

namespace loopcast {

using namespace frontend;

namespace {

/// A source with the files that it includes.
struct Reading {
  Source source;
  bool compiles = true;
  bool has_built_in_header = false;
  Branches branches{};
};

Reading read_includes(Source source, Headers headers, Language language = Language::c) {
  const Invocation invocation = invocation_of(source, headers == Headers::of_system, language);
  Reading reading{std::move(source)};
  if (invocation.files.at(invocation.arguments.back()).find("include") == std::string::npos) return reading;
  bool has_met_utf16 = false;
  const auto keep_files = [&](const Parse& parse) {
    const clang::SourceManager& sources = parse.context.getSourceManager();
    for (auto file = sources.fileinfo_begin(); file != sources.fileinfo_end(); ++file) {
      const std::string path = file->first.getName().str();
      const std::optional<llvm::StringRef> text = file->second->getBufferDataIfLoaded();
      if (!text) continue;
      reading.has_built_in_header |= path.starts_with(built_in_folder);
      if (invocation.files.contains(path)) continue;
      reading.source.files[path] = text->str();
      has_met_utf16 |= text->contains('\0');
    }
    reading.branches = parse.branches;
  };
  const std::string error = run_clang(invocation, true, keep_files);
  // A later run, without the disk, could only say that the file is missing.
  if (error.find("error: cannot open file") != std::string::npos) throw Refusal(error);
  reading.compiles = error.empty();
  // Clang cannot read such a file from the disk. The next run gets it decoded, and finds what it includes in turn.
  return has_met_utf16 ? read_includes(std::move(reading.source), headers, language) : reading;
}

/// Parses, and calls `use` with the function that the source means.
void with_entry(const Source& given, const std::function<void(clang::ASTContext&, const clang::FunctionDecl&)>& use) {
  const Source source = seal(given);
  const Invocation invocation = invocation_of(source);
  const std::string error = run_clang(invocation, false, [&](const Parse& parse) {
    if (!parse.is_valid) return;
    use(parse.context, source.translation.empty() ? find_entry(parse.context, source) : only_export(parse.context));
  });
  if (error.empty()) return;
  if (llvm::StringRef(invocation.files.at(invocation.arguments.back())).rtrim('\0').contains('\0'))
    reject({source.file}, "the file is not text in UTF-8, UTF-16 or Latin-1", "name a C file, saved as UTF-8");
  throw Refusal(error);
}

Source with_includes(Source source, Headers headers) {
  // The built-in headers are quicker to read and need no sending, so the system's come in only where they matter. A
  // macro that only they define, such as PATH_MAX, is no error in an #if, but it shows in the branches taken.
  Reading reading = read_includes(std::move(source), headers);
  if (headers == Headers::built_in_if_enough &&
      (!reading.compiles || (reading.has_built_in_header && !reading.branches.empty()))) {
    Reading full = read_includes(reading.source, Headers::of_system);
    if (!reading.compiles || (full.compiles && full.branches != reading.branches)) reading = std::move(full);
  }
  return std::move(reading.source);
}

bool compiles_as_c(const Source& source) {
  return run_clang(invocation_of(source), false, [](const Parse&) {}).empty();
}

Source translated(Source source) {
  source = read_includes(std::move(source), Headers::of_system, Language::cxx).source;
  const std::string error = run_clang(invocation_of(source, true, Language::cxx), false, [&](const Parse& parse) {
    if (parse.is_valid) source.translation = cxx::translate(parse, source);
  });
  if (!error.empty()) throw Refusal(error);
  return source;
}

/// An embedded file gives its name in a first line.
bool is_named_as_cxx(const Source& source) {
  llvm::StringRef name = source.text;
  name = name.consume_front("#line 1 \"") && source.file == Source{}.file ? name.split('"').first : source.file;
  return llvm::is_contained({"cpp", "cc", "cxx", "c++", "C", "hpp", "hh"}, name.rsplit('.').second);
}

bool has_words_of_cxx(llvm::StringRef text) {
  return llvm::any_of(std::array{"::", "constexpr", "namespace", "template", "<cmath>"},
                      [&](const char* word) { return text.contains(word); });
}

/// What is C is never refused for its name, and a text without a name is C++ if it is no C.
Source in_its_language(const Source& source, Headers headers) {
  if (is_named_as_cxx(source)) {
    try {
      return translated(source);
    } catch (const Refusal&) {
      Source as_c = with_includes(source, headers);
      if (compiles_as_c(as_c)) return as_c;
      throw;
    }
  }
  Source as_c = with_includes(source, headers);
  const bool is_likely = has_words_of_cxx(source.text);
  const bool is_possible =
      is_likely || source.text.find('&') != std::string::npos || source.text.find("auto") != std::string::npos;
  if (source.file != Source{}.file || !is_possible || compiles_as_c(as_c)) return as_c;
  try {
    return translated(source);
  } catch (const Refusal&) {
    if (is_likely) throw;
    return as_c;
  }
}

}  // namespace

Source seal(Source source, Headers headers) {
  if (source.is_sealed) return source;
  source.translation.clear();
  source = in_its_language(source, headers);
  source.is_sealed = true;
  return source;
}

Syntax frontend::parse(const Source& source) {
  Syntax syntax;
  with_entry(source,
             [&](clang::ASTContext& context, const clang::FunctionDecl& entry) { syntax = translate(context, entry); });
  return syntax;
}

control::Routine frontend::parse_routine(const Source& source, FloatMode mode) {
  control::Routine routine;
  with_entry(source, [&](clang::ASTContext& context, const clang::FunctionDecl& entry) {
    routine = translate_routine(context, entry, mode);
  });
  return routine;
}

}  // namespace loopcast
