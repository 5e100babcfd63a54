#include "mapper/frontend/clang/invocation.hpp"

#include <fmt/format.h>

#include <array>
#include <limits>

#include "mapper/frontend/clang/cxx/library.hpp"
#include "mapper/frontend/clang/standard_headers.hpp"
#include "mapper/frontend/limits.hpp"
#include "support/refusal.hpp"

namespace loopcast {

using namespace frontend;

namespace {

void append_utf8(std::string& text, unsigned code) {
  const int tail = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000);
  constexpr std::array<unsigned, 4> leads{0, 0xC0, 0xE0, 0xF0};
  text += static_cast<char>(leads[tail] | (code >> (6 * tail)));
  for (int left = tail; left-- > 0;) text += static_cast<char>(0x80 | ((code >> (6 * left)) & 0x3F));
}

std::string from_utf16(const std::string& text, std::size_t first, bool is_big_endian) {
  const auto unit = [&](std::size_t at) {
    const auto byte = [&](bool is_second) -> unsigned { return static_cast<unsigned char>(text[at + is_second]); };
    return (byte(!is_big_endian) << 8) | byte(is_big_endian);
  };
  std::string narrow;
  for (std::size_t at = first; at + 1 < text.size(); at += 2) {
    unsigned code = unit(at);
    if ((code & 0xFC00) == 0xD800 && at + 3 < text.size() && (unit(at + 2) & 0xFC00) == 0xDC00) {
      at += 2;
      code = 0x10000 + ((code & 0x3FF) << 10) + (unit(at) & 0x3FF);
    }
    append_utf8(narrow, code);
  }
  return narrow;
}

/// Clang itself copes with UTF-8's byte-order mark, with CRLF and with other encodings in comments.
std::string decoded(const std::string& text) {
  if (text.starts_with("\xFF\xFE")) return from_utf16(text, 2, false);
  if (text.starts_with("\xFE\xFF")) return from_utf16(text, 2, true);
  if (text.size() >= 4 && text[1] == 0 && text[3] == 0) return from_utf16(text, 0, false);
  if (text.size() >= 4 && text[0] == 0 && text[2] == 0) return from_utf16(text, 0, true);
  return text;
}

}  // namespace

Invocation invocation_of(const Source& source, bool with_system_folders, Language language) {
  if (source.text.size() > max_source_bytes) {
    throw Refusal(fmt::format("{}: error: the source is larger than {} MiB\n  put the nest in a file of its own",
                              source.file, max_source_bytes >> 20));
  }
  Invocation invocation{.language = language};
  std::vector<std::string>& arguments = invocation.arguments;
  const bool is_cxx = language == Language::cxx;
  // Without carets Clang does not print its count of errors either.
  arguments = {"-fgnuc-version=4.2.1", "-w", "-fno-caret-diagnostics", "-nostdsysteminc", "-nobuiltininc"};
  // Clang 22 and Clang 17 have made errors of these, which GCC accepts.
  arguments.insert(arguments.end(), {"-Wno-incompatible-pointer-types", "-Wno-register"});
  if (is_cxx) {
    arguments.insert(arguments.end(), {"-std=gnu++20", "-fcxx-exceptions", "-fexceptions", "-fno-spell-checking",
                                       "-Wno-c++11-narrowing", "-isystem", built_in_cxx_folder});
  } else {
    arguments.insert(arguments.end(), {"-std=gnu11", "-ferror-limit", "1"});
  }
  // The same files must be included when these arguments are used to compile with optimisation.
  arguments.insert(arguments.end(), {"-U__OPTIMIZE__", "-D__NO_INLINE__=1"});
  if (!std::numeric_limits<char>::is_signed) arguments.emplace_back("-fno-signed-char");
  std::string main_file = source.file.empty() ? Source{}.file : source.file;
  if (main_file.starts_with('-')) main_file = "./" + main_file;
  if (!is_cxx && !source.translation.empty()) {
    arguments.insert(arguments.end(), {"-x", "c", main_file});
    invocation.files[main_file] = source.translation;
    return invocation;
  }
  for (const std::string& folder : source.include_folders) arguments.insert(arguments.end(), {"-I", folder});
  for (const std::string& macro : source.macros) arguments.insert(arguments.end(), {"-D", macro});
  if (with_system_folders) {
    // conda shortens these paths in the installed library, so the compiler must not know their lengths.
    for (const char* volatile folder : {LOOPCAST_SYSTEM_INCLUDES})
      arguments.insert(arguments.end(), {"-isystem", std::string(folder)});
  }
  arguments.insert(arguments.end(), {"-isystem", built_in_folder, "-x", is_cxx ? "c++" : "c", main_file});

  for (const auto& [path, text] : source.files) invocation.files[path] = decoded(text);
  for (const auto& [name, text] : standard_headers())
    invocation.files[fmt::format("{}/{}", built_in_folder, name)] = text;
  if (is_cxx) {
    for (const auto& [name, text] : cxx::library())
      invocation.files[fmt::format("{}/{}", built_in_cxx_folder, name)] = text;
  }
  invocation.files[main_file] = decoded(source.text);
  return invocation;
}

}  // namespace loopcast
