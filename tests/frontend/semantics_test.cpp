// The edges of C: sizes that come from floating values, side effects within arguments, and variable-length types.

#include <gmock/gmock.h>

#include "mapper/ir/program.hpp"
#include "support/refusal.hpp"
#include "tests/frontend/interpreter.hpp"

namespace loopcast::testing {
namespace {

using ::testing::ElementsAre;
using ::testing::HasSubstr;

TestNest nest_with(const std::string& body, const std::string& before = "") {
  return TestNest("#include <math.h>\n#include <stdlib.h>\n" + before +
                  "\nvoid f(int n, double p, float q, double a[n], double b[n * n]) {\n" + body + "\n}\n");
}

const std::vector<std::string> calls{"n=9 p=2.5 q=0.5", "n=9 p=0 q=0.9", "n=12 p=7.25 q=0"};

TEST(DerivedSizes, ComeFromAnyFunctionOfFloatingParameters) {
  for (const char* body : {
           "for (int t = 0; t < (int)(p / 0.25); t++) a[1] += t;",
           "long steps = lround(p * q); for (long t = 0; t < steps; t++) a[1] += t;",
           "int levels = log2(1 + p) + pow(q, 2) * 3; for (int t = levels; t > 0; t--) a[t] += 1;",
           "int cut = q * n; for (int i = 0; i < cut; i++) a[i] = a[n - 1 - i];",
           "size_t cut = fmin(p, n); for (size_t i = cut; i < n; i++) a[i] += cut;",
           "int stride = 1 + p; for (int i = 0; i < n; i += stride) a[i] = i / stride;",
           "int width = 1 + p; for (int i = 0; i < n; i++) for (int j = 0; j < width; j++) b[i * width + j] += j;",
           "for (int i = 1; i < n - 1; i++) a[i] += b[p > 1 ? i - 1 : i + 1];",
           "for (int i = 1; i < n - 1; i++) a[i] += b[i + (q ? 1 : -1) + !p + (p && q)];",
           "int side = -1; if (p < q) side = 1; for (int i = 1; i < n - 1; i++) a[i] = a[i + side];",
           "for (int i = 0; p && i < n; i++) a[i] += isnan(q / p) + a[abs((int)(q - 3))];",
           "p = 2 * p + 1; double w[(int)p]; for (int k = 0; k < (int)p; k++) w[k] = k; a[0] = w[(int)p - 1];",
           "a[cell(p, 1.5)] = 7;",
           "int steps = p > 0 ? (int)(5 / p) : 1; for (int t = 0; t < steps; t++) a[0] += 1;",
           "if (p != 0) for (int t = 0; t < (int)(5 / p); t++) a[0] += 1;",
           "if (a[0] < 0) for (int t = 0; t < (int)(5 / p); t++) a[1] += 1;",
           "a[0] = q > 0 ? a[(int)(1 / q)] : 0;",
       }) {
    EXPECT_EQ(disagreement(nest_with(body, "static int cell(double x, double dx) { return floor(x / dx); }"), calls),
              "")
        << body;
  }
}

TEST(DerivedSizes, AreSizesOfOneProgram) {
  const TestNest nest = nest_with("int steps = p / 0.25; for (int t = 0; t < steps; t++) a[0] += (int)q + (q > 0);");
  const BoundProgram first = nest.bind("n=1 p=1 q=3");
  const BoundProgram second = nest.bind("n=1 p=2.6 q=4");
  EXPECT_EQ(first.program, nest.parsed.general_program());
  EXPECT_EQ(second.program, first.program);
  EXPECT_THAT(first.program->sizes, ElementsAre("n", "steps"));
  EXPECT_THAT(second.sizes.values, ElementsAre(1, 10));
  EXPECT_TRUE(nest.parsed.parameters()[1].decides_sizes);
  EXPECT_FALSE(nest.parsed.parameters()[2].decides_sizes);
}

TEST(DerivedSizes, DecideTheShapesOfArguments) {
  const TestNest nest("void f(double p, double a[(int)(2 * p)], double *b) { b[(int)p] = a[0]; }");
  EXPECT_THAT(nest.shapes("p=3.6"), ElementsAre(Shape{}, Shape{7}, Shape{4}));
}

TEST(DerivedSizes, AreCheckedLikeOthers) {
  const auto refusal = [](const char* body, const char* call) -> std::string {
    try {
      std::ignore = nest_with(body).bind(call);
    } catch (const Refusal& error) {
      return error.what();
    }
    return "accepted";
  };
  EXPECT_THAT(refusal("a[(int)p] = 0;", "n=4 p=4.5 q=0"), HasSubstr("writes element 4"));
  const char* loop = "int steps = p / q; for (int t = 0; t < steps; t++) a[0] += 1;";
  for (const char* call : {"n=4 p=1 q=0", "n=4 p=0 q=0", "n=4 p=1e10 q=1"})
    EXPECT_THAT(refusal(loop, call), HasSubstr("leave steps undefined")) << call;
}

TEST(Macros, EvaluateEachArgumentOnce) {
  for (const std::string test : {"isnan(#)", "isinf(#)", "isfinite(#)", "isnormal(#)", "signbit(#)", "fpclassify(#)",
                                 "isunordered(#, b[i])", "islessgreater(b[i], #)", "isless(#, b[i]++)"}) {
    for (const char* argument : {"a[i] += 1", "a[i]++", "sum *= 2", "(sum++, a[i] / 3)"}) {
      const std::string call = std::string(test).replace(test.find('#'), 1, argument);
      const std::string body = "double sum = 1; for (int i = 0; i < n; i++) b[n + i] = !" + call + "; b[0] = sum;";
      EXPECT_EQ(disagreement(nest_with(body), {calls[0]}), "") << call;
    }
  }
}

TEST(VariableLengthTypes, KeepTheExtentsOfTheirDeclaration) {
  for (const char* start : {
           "typedef double row[m]; m = 1; row *rows = (row *)b;",
           "typedef double (*matrix)[m]; m = 1; matrix rows = (matrix)b;",
           "typedef double row[m]; m = 1; typedef row again; again *rows = (again *)b;",
           "typedef double row[m++]; row *rows = (row *)b; row *more = (row *)b; more[1][0] = m;",
           "typedef double unused[m--]; double (*rows)[m] = (double (*)[m])b;",
           "typedef double row[m]; m = 1; row own; own[n - 1] = 3; row *rows = (row *)b; rows[1][1] = own[n - 1];",
           "double model[m]; m = 1; typeof(model) *rows = (typeof(model) *)b;",
           "double (*first)[m++] = (double (*)[n])b; typeof(first) rows = (typeof(first))b;",
           "double (*rows)[n] = (double (*)[n])b; a[0] = second(n, rows, b);",
       }) {
    const std::string body =
        std::string("int m = n; ") + start + " for (int i = 0; i < n; i++) a[i] += rows[i][1] + m;";
    const std::string helper =
        "static double second(int k, double (*r)[k], double *x) { k = 1; return ((typeof(r))x)[1][0]; }";
    EXPECT_EQ(disagreement(nest_with(body, helper), {calls[0]}), "") << start;
  }
  const TestNest parameter("void f(int n, double a[2][n], double b[2 * n]) { n = 1; a[0][0] = ((typeof(a))b)[1][0]; }");
  EXPECT_EQ(disagreement(parameter, {"n=5"}), "");
}

}  // namespace
}  // namespace loopcast::testing
