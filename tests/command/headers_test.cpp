// The built-in headers, against those of the system's C compiler.

#include "mapper/frontend/clang/standard_headers.hpp"
#include "mapper/frontend/frontend.hpp"
#include "support/refusal.hpp"
#include "tests/command/command_fixture.hpp"

namespace loopcast {
namespace {

/// Prints, for a macro, an assertion that holds if it has this type and this value.
constexpr const char* printer = R"c(
int printf(const char*, ...);
#define TYPE(x) _Generic((x), int: "int", unsigned: "unsigned", long: "long", unsigned long: "unsigned long", \
  long long: "long long", unsigned long long: "unsigned long long", float: "float", double: "double", \
  long double: "long double", char*: "char*", void*: "void*")
static void real(const char* name, long double v) {
  if (v != v) printf("%s != %s", name, name);
  else if (v == 2 * v && v != 0) printf("%s == __builtin_infl()", name);
  else printf("%s == %LaL", name, v);
}
static void text(const char* name, const char* v) { printf("__builtin_strcmp(%s, \"%s\") == 0", name, v); }
static void pointer(const char* name, void* v) { printf("%s == (void*)%ld", name, (long)v); }
#define SHOW(name, x) printf("_Static_assert(_Generic((%s), %s: 1, default: 0) && (", name, TYPE(x)), \
  _Generic((x), char*: text, void*: pointer, default: real)(name, x), printf("), \"%s\");\n", name)
)c";

class Header : public Command, public ::testing::WithParamInterface<std::string> {
 protected:
  /// Those that the header defines, apart from reserved names. One with parameters ends in a bracket.
  [[nodiscard]] std::vector<std::string> system_macros() const {
    write("names.c", include);
    std::vector<std::string> names;
    const bool is_math = GetParam() == "math.h";  // nests use M_PI and its like, which C11 lacks
    std::istringstream lines(
        shell(fmt::format("cc -std=c11 -dM -E @/names.c {}", is_math ? "-D_DEFAULT_SOURCE" : "")).out);
    for (std::string define, name, rest; lines >> define >> name && std::getline(lines, rest);) {
      if (!name.starts_with('_') || name.ends_with("_is_defined") || name.ends_with("_are_defined"))
        names.push_back(name.substr(0, std::min(name.find('('), name.size() - 1) + 1));
    }
    return names;
  }

  const std::string include = "#include <" + GetParam() + ">\n";
};

TEST_P(Header, HasEachMacroOfTheSystemsWithItsTypeAndValue) {
  const std::vector<std::string> names = system_macros();
  ASSERT_FALSE(names.empty());
  std::string assertions;
  std::string shows;
  for (const std::string& macro : names) {
    const std::string name = macro.substr(0, macro.find('('));
    assertions += fmt::format("#ifndef {0}\n#error {0} is missing\n#endif\n", name);
    const bool has_no_constant = name == "bool" || name.starts_with("align") || name == "MB_CUR_MAX";
    if (macro.ends_with("_C(")) shows += fmt::format("SHOW(\"{0}(7)\", {0}(7));\n", name);
    if (!macro.ends_with('(') && !has_no_constant) shows += fmt::format("SHOW(\"{0}\", {0});\n", name);
  }
  write("show.c", include + printer + "int main(void) {\n" + shows + "}\n");
  ASSERT_EQ(shell("cc -std=gnu11 @/show.c -o @/show").errors, "");
  assertions += shell("@/show").out;
  try {
    const ParsedNest nest({.text = include + assertions + "void f(int a[1]) {}", .is_sealed = true});
  } catch (const Refusal& refusal) {
    ADD_FAILURE() << refusal.what();
  }
}

std::vector<std::string> built_in_names() {
  std::vector<std::string> names;
  for (const auto& header : frontend::standard_headers()) names.push_back(header.first);
  return names;
}

INSTANTIATE_TEST_SUITE_P(, Header, ::testing::ValuesIn(built_in_names()),
                         [](const auto& info) { return info.param.substr(0, info.param.find('.')); });

TEST_F(Command, AConditionSeesTheMacrosThatOnlyTheSystemsHeadersHave) {
  write("one.c", "void f(int a[1]) { a[0] = 1; }");
  passes(0, "@/one.c --out a=@/one.npy");
  for (const char* condition : {"#ifdef PATH_MAX", "#if __WORDSIZE >= 32", "#if 0\n#elif defined __GLIBC__"}) {
    write("f.c", fmt::format("#include <limits.h>\n{}\n#define V 1\n#else\n#define V 2\n#endif\n"
                             "void f(int a[1]) {{ a[0] = V; }}",
                             condition));
    passes(2, "@/f.c --out a=@/f.npy");
    EXPECT_EQ(text_in(path("f.npy")), text_in(path("one.npy"))) << condition;
  }
  // Where they change nothing, they need not be sent to the other ranks.
  EXPECT_THAT(seal({.text = "#include <math.h>\n#ifndef N\n#define N 1\n#endif\n"}).files, ::testing::IsEmpty());
}

}  // namespace
}  // namespace loopcast
