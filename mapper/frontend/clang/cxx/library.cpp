#include "mapper/frontend/clang/cxx/library.hpp"

#include <sstream>

#include "mapper/frontend/clang/standard_headers.hpp"
#include "support/lasting.hpp"

namespace loopcast::cxx {
namespace {

/// They give only what all headers give. So a source may include them for code that the nest never reaches.
constexpr const char* stand_ins =
    "any atomic bit bitset cctype cerrno cfenv cfloat charconv chrono cinttypes climits clocale concepts "
    "condition_variable csignal cstdarg cstddef cstdint cstdio cstdlib cstring ctime deque exception execution "
    "filesystem format forward_list fstream functional future initializer_list iomanip ios iosfwd iostream istream "
    "iterator limits list locale map memory mutex new optional ostream queue random ranges ratio regex set span "
    "sstream "
    "stack stdexcept string string_view thread tuple type_traits typeinfo unordered_map unordered_set utility valarray "
    "variant omp.h stdarg.h stdbool.h stdio.h string.h";

}  // namespace

const std::map<std::string, std::string>& library() {
  static const auto& headers = lasting([] {
    std::map<std::string, std::string> texts = {
#include <cxx_library.inc>
    };
    std::istringstream names(stand_ins);
    for (std::string name; names >> name;) texts[name] = "#include <__core>\n";
    // The system's own would bring in its C++ library.
    for (const char* name : {"float.h", "inttypes.h", "limits.h", "stddef.h", "stdint.h"})
      texts[name] = frontend::standard_headers().at(name);
    for (const std::string name : {"math.h", "stdlib.h"})
      texts["__c_" + name] = "extern \"C\" {\n" + frontend::standard_headers().at(name) + "}\n";
    texts["stddef.h"] += "#undef NULL\n#define NULL __null\n";
    texts["assert.h"] = texts.at("cassert");
    return texts;
  }());
  return headers;
}

}  // namespace loopcast::cxx
