#pragma once

#include <map>
#include <string>
#include <vector>

#include "mapper/frontend/frontend.hpp"

namespace loopcast {

enum class Language : std::uint8_t { c, cxx };

/// All that Clang needs to read a source as the front end reads it, with nothing left to find on disk.
struct Invocation {
  /// For `clang::CompilerInvocation::CreateFromArgs`: options of `clang -cc1` without an action, then the main file.
  std::vector<std::string> arguments{};
  /// Contents by path, for an `llvm::vfs::InMemoryFileSystem` whose working directory is "/": the main file as
  /// UTF-8, what it includes, and the built-in standard headers.
  std::map<std::string, std::string> files{};
  Language language = Language::c;
};

/// The source must have been through `seal`, unless it includes only `Source::files` and built-in headers.
/// Without `with_system_folders`, the built-in headers stand in for the system's even where those exist.
/// A source that has a translation is read as that.
Invocation invocation_of(const Source& source, bool with_system_folders = true, Language language = Language::c);

/// The folder in which the built-in standard headers appear. It exists in memory only.
constexpr const char* built_in_folder = "/<loopcast>";
constexpr const char* built_in_cxx_folder = "/<loopcast>/c++";

}  // namespace loopcast
