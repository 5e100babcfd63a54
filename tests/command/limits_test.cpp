// Sources past the stated limits, in 4 GiB of memory. LOOPCAST_REFUSAL_SECONDS also limits the time of each.

#include "tests/command/command_fixture.hpp"

namespace loopcast {
namespace {

using ::testing::AllOf;
using ::testing::HasSubstr;

std::string repeated(const std::string& text, int count) {
  std::string all;
  while (count-- > 0) all += text;
  return all;
}

std::string nest_with(const std::string& body) {
  return "void f(int n, double x[n]) {\n" + body + "\n}\n";
}

/// Macros M0 to M40, each twice the one before.
std::string doublings(const std::string& first) {
  std::string macros = "#define M0 " + first + "\n";
  for (int level = 1; level <= 40; ++level) macros += fmt::format("#define M{0} M{1} M{1}\n", level, level - 1);
  return macros;
}

std::string nested_calls(const std::string& macro, int depth) {
  return repeated(macro + "(", depth) + "n" + repeated(")", depth);
}

class Limits : public Command {
 protected:
  void expect_refusal(const std::string& source, const std::string& cause) const {
    write("f.c", source);
    expect_refusal_of("@/f.c", cause);
  }

  void expect_refusal_of(const std::string& file, const std::string& cause) const {
    const char* seconds = std::getenv("LOOPCAST_REFUSAL_SECONDS");
    const Outcome outcome = shell(fmt::format("timeout {} prlimit --as={} " LOOPCAST_COMMAND " run {} n=100",
                                              seconds == nullptr ? "0" : seconds, std::int64_t{4} << 30, file));
    EXPECT_EQ(outcome.status, 2) << cause;
    EXPECT_THAT(outcome.errors, AllOf(HasSubstr("error: "), HasSubstr(cause)));
  }
};

TEST_F(Limits, OnTheSizeOfFiles) {
  expect_refusal(nest_with("") + std::string(5 << 20, ' '), "4 MiB");
  write("huge.h", "");
  std::filesystem::resize_file(path("huge.h"), std::int64_t{3} << 29);  // a hole, which takes no room on the disk
  expect_refusal_of("@/huge.h", "4 MiB");
  expect_refusal_of("/dev/zero", "4 MiB");
  expect_refusal("#include \"huge.h\"\n" + nest_with(""), "File too large");
}

TEST_F(Limits, OnMacroExpansion) {
  expect_refusal(doublings("x[0] += 1;") + nest_with("M40"), "tokens");
  expect_refusal(doublings("") + nest_with("M40"), "tokens");
  expect_refusal(doublings("+ 1") + "#if M40\n#endif\n" + nest_with(""), "tokens");
  expect_refusal("#define D(v) v + v\n" + nest_with("x[0] = " + nested_calls("D", 600) + ";"), "tokens");
  expect_refusal("#define W(v)" + repeated(" v", 900) + "\n" + nest_with(nested_calls("W", 4)), "tokens");
  expect_refusal("#define J(v) v##v\n#define P(v) J(v)\n" + nest_with(nested_calls("P", 40)), "tokens");
  expect_refusal("#define S(v) #v\n#define Q(v) S(v)\n" + nest_with(nested_calls("Q", 40)), "tokens");
}

TEST_F(Limits, OnIncludesThatMultiply) {
  write("twice.h", "#if __INCLUDE_LEVEL__ < 40\n#include \"twice.h\"\n#include \"twice.h\"\n#endif\n");
  expect_refusal("#include \"twice.h\"\n" + nest_with(""), "tokens");
}

TEST_F(Limits, OnTheShapeOfANest) {
  const std::string loop = "for (int i = 0; i < n; i++) ";
  expect_refusal(nest_with(repeated(loop, 17) + "x[i] += 1;"), "more than 16 loops");
  expect_refusal(nest_with(repeated(loop, 500) + "x[i] += 1;"), "more than 16 loops");
  expect_refusal(nest_with(repeated(loop + "x[i] += 1;", 20'000)), "more than 50000 statements");
  expect_refusal(nest_with(loop + "{" + repeated("x[i] += 1;", 100'000) + "}"), "split it");
  std::string scalars;
  for (int k = 0; k < 20'000; ++k) scalars += fmt::format("int s{0} = {0}; if (n > s{0}) x[0] = 1;", k);
  expect_refusal(nest_with(scalars), "split it");
  expect_refusal(nest_with("x[0] = " + repeated("(", 100'000)), "error");
  expect_refusal("void f(int n, double x" + repeated("[n]", 9) + ") {}", "more than 8 dimensions");
  expect_refusal("void f(int n, double x" + repeated("[n]", 3000) + ") {}", "more than 8 dimensions");
}

TEST_F(Limits, OfOneNestDoNotHoldForARoutine) {
  const std::string loop = "for (int i = 0; i < n; i++) ";
  write("many.c", nest_with(repeated(loop + "x[i] += 1;", 1001)));
  passes(2, "@/many.c n=100");
  std::string delays = "double s0 = 0;";
  for (int k = 1; k <= 1200; ++k) delays += fmt::format("double s{} = x[0];", k);
  delays += loop + "{ x[i] = s0;";
  for (int k = 0; k < 1200; ++k) delays += fmt::format("s{} = s{};", k, k + 1);
  write("delays.c", nest_with(delays + "}"));
  passes(2, "@/delays.c n=100");
}

}  // namespace
}  // namespace loopcast
