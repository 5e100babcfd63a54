// What the front end reads from a file, and what it refuses.

#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <unistd.h>

#include "mapper/frontend/limits.hpp"
#include "mapper/ir/program.hpp"
#include "support/refusal.hpp"
#include "tests/frontend/interpreter.hpp"

namespace loopcast::testing {
namespace {

using ::testing::ElementsAre;
using ::testing::HasSubstr;
using ::testing::IsEmpty;

/// The message with which reading the source, or a call of it, is refused.
std::string refusal(const Source& source, const std::string& call) {
  try {
    std::ignore = TestNest(source).bind(call);
  } catch (const Refusal& error) {
    return error.what();
  }
  return "accepted";
}

std::string refusal(const std::string& text, const std::string& call = "n=10") {
  return refusal(Source{.text = text}, call);
}

/// A nest with this on its second line.
std::string nest_with(const std::string& body, const std::string& before = "") {
  return before + "void f(int n, double x[n], int k[n]) {\n" + body + "\n}\n";
}

std::string repeated(const std::string& text, int count) {
  std::string all;
  while (count-- > 0) all += text;
  return all;
}

const std::string fill = nest_with("for (int i = 0; i < n; i++) x[i] = i;");

TEST(Refusals, SamplesNameTheirPlaceAndCause) {
  const std::vector<std::string> names = sample_names("refused");
  ASSERT_FALSE(names.empty());
  for (const std::string& name : names) {
    const Source source = sample_source(name);
    const std::string message = refusal(source, comment_lines(source, "check").at(0));
    std::istringstream expected(comment_lines(source, "expect").at(0));
    for (std::string word; expected >> word;) EXPECT_THAT(message, HasSubstr(word));
    EXPECT_THAT(message, ::testing::MatchesRegex(".*\\.c:[0-9]+:[0-9]+: error: .+\n  .+"));
  }
}

TEST(Refusals, EachConstructGetsItsOwnCause) {
  const std::pair<const char*, const char*> cases[] = {
      {"for (int i = 0; i < k[0]; i++) x[i] = 0;", "depends on data, in k[0]"},
      {"for (int i = 0; i < n && x[i] > 0; i++) x[i] = 0;", "depends on data, in x[i]"},
      {"for (int i = k[0]; i < n; i++) x[i] = 0;", "the first value of i"},
      {"int m = 0; for (int i = 0; i < n; i++) x[m += i] = 0;", "from an earlier iteration"},
      {"for (int i = 0; i < n; i++) { x[i] = 0; n--; }", "it depends on n"},
      {"for (int i = 1; i < n; i *= 2) x[i] = 0;", "the step of i is not constant"},
      {"for (int i = 1; i < n; i++) for (int j = 0; j < n; j += i) x[j] = 0;", "its step is not constant"},
      {"for (double t = 0; t < 1; t += 0.1) x[0] += t;", "t cannot be a loop's counter"},
      {"for (int i = 0; i < n * 0.5; i++) x[i] = 0;", "floating"},
      {"for (int i = 0; i < n; i++) for (i = 0; i < n; i++) x[i] = 0;", "the counter i is assigned"},
      {"for (int i = 0;; i++) x[0] = 0;", "cannot end"},
      {"for (int i = 0; i < n; i += 0) x[0] += 1;", "cannot end"},
      {"for (int i = 1; i != n; i += 2) x[0] += 1;", "cannot end"},
      {"for (unsigned i = n - 1; i >= 0; i--) x[0] += 1;", "cannot end"},
      {"for (unsigned char i = 0; i < 30 * n; i++) x[0] += 1;", "cannot end"},
      {"for (int i = 0; i <= 2147483637 + n; i++) x[0] += 1;", "overflows"},
      {"for (int i = 0; i < n * 1000000000; i++) x[0] += 1;", "overflows"},
      {"for (int i = 0; i < n; i++) x[i / (n - 10)] = 0;", "divides by zero"},
      {"for (int i = 0; i < n; i++) if (x[i] > 0) return;", "return inside a loop"},
      {"do x[0] /= 2; while (x[0] > 1);", "while"},
      {"again: x[0] = 1; goto again;", "goto"},
      {"switch (n) { case 1: x[0] = 1; }", "switch"},
      {"static int calls; x[0] = ++calls;", "calls keeps its value between calls"},
      {"double *p = x; p++;", "the pointer p is assigned"},
      {"double s = 0, *p = &s; *p = 1;", "the address of s"},
      {"((float *)x)[0] = 1;", "a pointer is converted"},
      {"long double s = x[0]; x[0] = s;", "long double"},
      {"struct { double re; } z; z.re = 1;", "is not supported"},
      {"__asm__(\"nop\");", "outside the nest language"},
      {"double w[4]; for (int i = 0; i < n; i++) w[i] = 1; x[0] = w[0];",
       "w[i] writes element 4 when i = 4, but w has 4"},
      {"for (int i = n; i >= 0; i--) x[i - 1] = 0;", "x[i - 1] writes element -1 when i = 0, but x has 10 elements"},
      {"for (int i = 0; i < n; i++) for (int j = 0; j < n; j++) x[i * n + j] = 0;", "element 10 when i = 1, j = 0"},
  };
  for (const auto& [body, cause] : cases) {
    EXPECT_THAT(refusal(nest_with(body)), ::testing::AllOf(HasSubstr("<nest>:2:"), HasSubstr(cause))) << body;
  }
}

TEST(Refusals, HelpersMustBePure) {
  const std::string call = "x[0] = g(x, n);";
  EXPECT_THAT(refusal(nest_with(call, "double g(double *p, int n);")),
              HasSubstr("the call of g may have side effects"));
  EXPECT_THAT(refusal(nest_with(call, "double g(double *p, int n) { return p[1] = n; }")), HasSubstr("writes p[1]"));
  EXPECT_THAT(refusal(nest_with(call, "int c; double g(double *p, int n) { return c++; }")),
              HasSubstr("c is a global"));
  EXPECT_THAT(refusal(nest_with(call, "double g(double *p, int n) { return g(p, n); }")), HasSubstr("g calls itself"));
}

TEST(Refusals, SignatureAndShapes) {
  EXPECT_THAT(refusal("double f(int n, double x[n]) { return x[0]; }"), HasSubstr("*result = sum"));
  EXPECT_THAT(refusal("void f(int n, double **x) { x[0][0] = 1; }"), HasSubstr("'double *'"));
  EXPECT_THAT(refusal(fill, "n=-1"), HasSubstr("an extent of x is -1"));
  EXPECT_THAT(refusal("void f(int n, double x[n * n]) {}", "n=50000"), HasSubstr("an extent of x overflows"));
  const TestNest nest(fill);
  EXPECT_THAT([&] { std::ignore = nest.parsed.bind(nest.arguments("n=4"), {{}, {5}, {4}}); },
              ::testing::ThrowsMessage<Refusal>(
                  HasSubstr("x is declared as x[4] at these sizes, but its argument has the shape [5]")));
}

TEST(Refusals, AGuardOnDataMayHideAnAccessOutOfRange) {
  EXPECT_EQ(refusal(nest_with("for (int i = 0; i < n; i++) if (k[i]) x[i] = x[i + 1];")), "accepted");
}

TEST(Limits, EachIsARefusal) {
  EXPECT_THAT(refusal(fill + std::string(max_source_bytes, ' ')), HasSubstr("larger than 4 MiB"));
  EXPECT_THAT(refusal(nest_with(repeated("x[0] += 1;", max_statements + 1))), HasSubstr("statements"));
  EXPECT_THAT(refusal(nest_with(repeated("for (int i = 0; i < 1; i++)", max_loop_depth + 1) + "x[0] = 1;")),
              HasSubstr("loops are nested"));
  EXPECT_THAT(refusal("void f(double x" + repeated("[2]", max_array_rank + 1) + ") {}"), HasSubstr("dimensions"));
  EXPECT_THAT(refusal(nest_with("x[0] = 1" + repeated(" + n", max_syntax_depth) + ";")), HasSubstr("levels deep"));
  for (const char* link :
       {"n + ", "- ", "n = ", "n ? n : ", "n, ", "(int)", "if (n) ", "if (n) {} else ", "for (;;) ", "("}) {
    EXPECT_THAT(refusal(nest_with(repeated(link, 100'000) + "n;")), HasSubstr("error")) << link;
  }
  std::string macros = "#define M0 ;\n";
  std::string helpers = "static int g0(int v) { return v * v; }\n";
  for (int level = 1; level <= 40; ++level) {
    const std::string last = std::to_string(level - 1);
    macros += "#define M" + std::to_string(level) + " M" + last + " M" + last + "\n";
    helpers += "static int g" + std::to_string(level) + "(int v) { return g" + last + "(v) + g" + last + "(v + 1); }\n";
  }
  EXPECT_THAT(refusal(nest_with("M40", macros)), HasSubstr("tokens"));
  EXPECT_THAT(refusal(nest_with("x[0] = g40(k[0]);", helpers)), HasSubstr("too large"));
}

TEST(Limits, NestedBuiltInsAreReadOnce) {
  const std::string value = repeated("__builtin_fabs(", 60) + "x[1]" + repeated(")", 60);
  EXPECT_EQ(refusal(nest_with("x[0] = " + value + ";")), "accepted");
}

TEST(Limits, NestedClassificationsDoNotDouble) {
  const auto nested = [](int depth) {
    return refusal(
        nest_with("x[0] = " + repeated("__builtin_isnan((double)", depth) + "x[1]" + repeated(")", depth) + ";"));
  };
  EXPECT_EQ(nested(3), "accepted");
  EXPECT_EQ(nested(40), "accepted");
}

TEST(Files, EncodingsAndLineEndsDoNotMatter) {
  std::string crlf;
  std::string little = "\xFF\xFE";
  std::string big = "\xFE\xFF";
  for (const char each : fill) {
    crlf += each == '\n' ? "\r\n" : std::string(1, each);
    little += {each, '\0'};
    big += {'\0', each};
  }
  for (const std::string& text : {"\xEF\xBB\xBF" + fill, crlf, "/* Gau\xDF */" + fill, little, big, little.substr(2)}) {
    const TestNest nest(text);
    EXPECT_EQ(nest.parsed.general_program()->statements.at(0).place.line, 2);
    EXPECT_EQ(disagreement(nest, {"n=3"}), "");
  }
}

TEST(Files, TheNestIsTheOnlyCandidateOrIsNamed) {
  const std::string others = "static int twice(int v) { return 2 * v; }\nint main(void) { return 0; }\n";
  EXPECT_EQ(TestNest(others + fill).parsed.name(), "f");
  const std::string two = fill + "void g(double y[1]) { y[0] = 1; }";
  EXPECT_THAT(refusal(two), HasSubstr("name one (--function) of f, g"));
  EXPECT_EQ(TestNest(Source{.text = two, .function = "g"}).parsed.name(), "g");
  EXPECT_THAT(refusal(Source{.text = two, .function = "h"}, ""), HasSubstr("there is no function h"));
  EXPECT_THAT(refusal(""), HasSubstr("defines no function"));
}

TEST(Files, StandardHeadersNeedNoDisk) {
  std::string text;
  for (const char* name : {"float", "inttypes", "limits", "math", "stdbool", "stddef", "stdint", "stdlib"}) {
    text += std::string("#include <") + name + ".h>\n";
  }
  text +=
      "_Static_assert(INT64_MAX == LLONG_MAX && UINT32_C(1) - 2 == UINT_MAX && sizeof(size_t) == sizeof(void *), "
      "\"\");";
  text += nest_with("x[0] = fmin(DBL_MAX, M_PI) + abs(INT8_MIN) + true;");
  EXPECT_THAT(seal({.text = text}).files, IsEmpty());
  EXPECT_EQ(disagreement(TestNest(Source{.text = text, .is_sealed = true}), {"n=1"}), "");
}

TEST(Files, OtherCodeMayUseTheSystemsHeaders) {
  const Source source{.text = "#include <math.h>\n#include <stdio.h>\n#include <stdlib.h>\n" +
                              nest_with("x[0] = isnan(x[0]) ? INFINITY : sqrt(x[0]);") +
                              "int main(int c, char **v) { printf(\"%d\", atoi(v[1])); }"};
  EXPECT_EQ(disagreement(TestNest(seal(source)), {"n=1"}), "");
}

TEST(Files, ASealedSourceKeepsItsIncludes) {
  const std::filesystem::path folder = ::testing::TempDir() + "loopcast d\xC3\xA9j\xC3\xA0 " + std::to_string(getpid());
  std::filesystem::create_directories(folder / "far");
  std::ofstream(folder / "near.h") << "#include <far.h>\n#define NEAR 1\n";
  std::ofstream(folder / "far" / "far.h") << "#define FAR 2\n";
  const Source source{.text = "#include \"near.h\"\n" + nest_with("x[NEAR + FAR + GIVEN] = 1;"),
                      .file = folder / "nest.c",
                      .include_folders = {folder / "far"},
                      .macros = {"GIVEN=4"}};
  const Source sealed = seal(source);
  std::filesystem::remove_all(folder);
  EXPECT_THAT(refusal(sealed, "n=7"), HasSubstr("writes element 7"));
  EXPECT_THAT(refusal(source, "n=7"), HasSubstr("'near.h' file not found"));
}

TEST(Files, NothingIsPrinted) {
  ::testing::internal::CaptureStderr();
  EXPECT_THAT(refusal("#warning loud\n#pragma message(\"loud\")\n" + nest_with("x[0] = missing;")),
              HasSubstr("missing"));
  EXPECT_EQ(::testing::internal::GetCapturedStderr(), "");
}

TEST(Binding, OneProgramServesAllSizesThatMeetItsConditions) {
  const TestNest nest(
      "void f(int m, int n, int ld, long seed, double *a) {"
      "  for (int i = 0; i < m; i++) for (int j = 0; j < n; j++) a[i * ld + j] += seed; }");
  const BoundProgram bound = nest.bind("m=3 n=4 ld=6 seed=1");
  EXPECT_EQ(bound.program, nest.parsed.general_program());
  EXPECT_THAT(bound.program->sizes, ::testing::Not(::testing::Contains("seed")));
  EXPECT_THAT(nest.shapes("m=3 n=4 ld=6 seed=1")[4], ElementsAre(16));
  EXPECT_THAT(bound.sizes.boxes[4], ElementsAre(Interval{0, 3}, Interval{0, 6}));

  const BoundProgram overlapping = nest.bind("m=3 n=4 ld=2 seed=1");
  EXPECT_NE(overlapping.program, bound.program);
  EXPECT_EQ(overlapping.program, nest.bind("m=9 n=5 ld=2 seed=2").program);
  EXPECT_THAT(overlapping.sizes.boxes[4], ElementsAre(Interval{0, 8}));
  EXPECT_EQ(
      disagreement(nest, {"m=3 n=4 ld=6 seed=1", "m=3 n=4 ld=2 seed=1", "m=3 n=12 ld=9 seed=1", "m=2 n=2 ld=0 seed=1"}),
      "");
}

TEST(Binding, RecoversThreeDimensionsAndConstantRows) {
  const BoundProgram bound = TestNest::sample("idioms/pointers").bind("l=3 m=4 n=5");
  EXPECT_THAT(bound.sizes.boxes[4], ElementsAre(Interval{0, 4}, Interval{0, 4}, Interval{0, 5}));
  EXPECT_THAT(bound.sizes.boxes[5], ElementsAre(Interval{0, 6}, Interval{0, 7}));
  EXPECT_THAT(bound.sizes.boxes[6], ElementsAre(Interval{0, 5}, Interval{0, 16}));
}

TEST(Binding, ASweepDoesNotKeepAnArrayFlat) {
  const TestNest nest = TestNest::sample("idioms/sweeps");
  const BoundProgram bound = nest.bind("m=4 n=5");
  EXPECT_EQ(bound.program, nest.parsed.general_program());
  EXPECT_THAT(bound.sizes.boxes[2], ElementsAre(Interval{0, 4}, Interval{0, 5}));
}

TEST(Binding, SomeNestsAreAffineOnlyAtKnownSizes) {
  const TestNest nest("void f(int n, int step, double x[n]) { for (int i = 0; i < n; i += step) x[i] = 0; }");
  EXPECT_THAT([&] { std::ignore = nest.parsed.general_program(); },
              ::testing::ThrowsMessage<Refusal>(HasSubstr("once step is known")));
  EXPECT_THAT(nest.bind("n=9 step=2").program->sizes, ElementsAre("n"));
}

}  // namespace
}  // namespace loopcast::testing
