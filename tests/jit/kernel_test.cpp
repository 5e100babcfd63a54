// Single choices of the kernel generator, and the sample nests against the sequential C.

#include <fmt/format.h>
#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <cstring>
#include <numeric>

#include "jit/codegen/roots.hpp"
#include "jit/schedule/narrow.hpp"
#include "mapper/ir/fold.hpp"
#include "tests/jit/trial.hpp"
#include "tools/reference/compare.hpp"
#include "tools/reference/reference.hpp"

namespace loopcast::testing {
namespace {

using ::testing::HasSubstr;
using ::testing::Not;
using ::testing::StartsWith;

std::string test_name(std::string name) {
  return name.erase(0, name.find('/') + 1);
}

class Sample : public ::testing::TestWithParam<std::string> {};

TEST_P(Sample, GivesTheResultOfTheC) {
  const TestNest nest = TestNest::sample(GetParam());
  std::string typical = nest.lines("bench").empty() ? "" : nest.lines("bench")[0];
  if (typical.empty()) {
    for (const auto& [name, value] : settings_of(nest.lines("check")[0])) typical += name + "=" + value + "00 ";
  }
  try_nest(nest, typical, nest.lines("check"), false);
}

INSTANTIATE_TEST_SUITE_P(Algorithms, Sample, ::testing::ValuesIn(sample_names("algorithms")),
                         [](const auto& info) { return test_name(info.param); });
INSTANTIATE_TEST_SUITE_P(Everyday, Sample,
                         ::testing::Values("everyday/block_match", "everyday/cells_of_components",
                                           "everyday/flat_with_components", "everyday/masked_mean",
                                           "everyday/scratch_under_mask", "everyday/largest_by_comparison"),
                         [](const auto& info) { return test_name(info.param); });
INSTANTIATE_TEST_SUITE_P(Families, Sample, ::testing::ValuesIn(sample_names("families")),
                         [](const auto& info) { return test_name(info.param); });
INSTANTIATE_TEST_SUITE_P(Language, Sample, ::testing::ValuesIn(sample_names("language")),
                         [](const auto& info) { return test_name(info.param); });

TEST(NarrowIntegers, AreUsedJustWhereAllValuesFit) {
  const std::pair<const char*, bool> cases[] = {{"a[i] + 3 * b[i] - s[i]", true},
                                                {"a[i] * b[i] >> 3", true},
                                                {"a[i] * b[i] / 251 % 7", true},
                                                {"abs(s[i] * 200) / 3", true},
                                                {"s[i] * a[i] / 9 % 5", true},
                                                {"(~a[i] ^ s[i]) | (w[i] & 99)", true},
                                                {"a[i] > s[i] && -s[i] < b[i] ? s[i] >> 2 : b[i] << 7", true},
                                                {"(int8_t)(a[i] + b[i]) < 0", true},
                                                {"(a[i] * b[i] + 511) >> 8", false},
                                                {"(a[i] * b[i] - 1) / 3", false},
                                                {"abs(w[i]) > 100", false},
                                                {"abs(a[i] * b[i]) > 100", false},
                                                {"(a[i] - 7u) >> 9", false},
                                                {"a[i] >> b[i] % 20", false},
                                                {"(w[i] + 1) / 2", false}};
  for (const auto& [value, fits] : cases) {
    SCOPED_TRACE(value);
    // The first loop gives the operands all their values.
    const TestNest nest(fmt::format(R"(#include <stdint.h>
      #include <stdlib.h>
      void f(int n, uint8_t a[n], uint8_t b[n], int8_t s[n], int16_t w[n], int16_t out[n]) {{
        for (int i = 0; i < n; i++) {{ a[i] = i; b[i] = i >> 8; s[i] = i * 5 + (i >> 8); w[i] = i; }}
        for (int i = 0; i < n; i++) out[i] = {}; }})",
                                    value));
    const WholeNest whole(nest, "n=65536", FloatMode::strict);
    std::size_t widest = 0;
    for_each_node(tiling::with_narrow_integers(whole.program).statements.back().body[0].value,
                  [&](const Expr& node) { widest = std::max(widest, size_of(node.type)); });
    EXPECT_EQ(widest == 2, fits);
    expect_right(whole, link(compile_kernel(whole.program, whole.tile)), Reference(seal(nest.source), nest.parsed),
                 "n=65536");
  }
}

TEST(Kernel, CrossesTheHostsOwnBlocks) {
  const TestNest product = nest_of("double c[m][n], double a[m][p], double b[p][n]",
                                   "FOR(i, 0, m) FOR(j, 0, n) FOR(k, 0, p) c[i][j] += a[i][k] * b[k][j];");
  try_nest(product, "m=3000 n=3000 p=1000", {"m=19 n=1201 p=907"}, false);
  try_nest(TestNest::sample("algorithms/lu"), "n=3000", {"n=811"}, false);
  try_nest(TestNest::sample("algorithms/heat2d"), "steps=100 h=3000 w=3000 rate=0.2", {"steps=70 h=90 w=2100 rate=0.2"},
           false);
}

TEST(Kernel, KeepsACopyThatASwapWouldFalsify) {
  const std::string step = "FOR(x, 1, n - 1) v[x] = (u[x - 1] + u[x + 1]) / 2;";
  const std::string copy = "FOR(x, 1, n - 1) u[x] = v[x];";
  for (const std::string& loops : {
           "FOR(t, 0, p) {" + step + "FOR(x, 0, n) u[x] = v[x]; }",               // of old values
           "FOR(t, 0, p) {" + step + "FOR(x, 2, n - 1) u[x] = v[x]; }",           // of some of the new
           "FOR(t, 0, p) {" + step + copy + "FOR(x, 0, n) w[x] += u[x]; }",       // which is read at once
           "FOR(t, 0, p) { FOR(x, 1, n - 1) u[x] /= 2;" + step + copy + "}",      // beside another write
           "FOR(t, 0, p) {" + step + copy + "} FOR(x, 0, n) w[x] = v[x];",        // whose source is read later
           "FOR(t, 0, p) { FOR(x, 1, n - 1) v[x] += u[x - 1] / 9;" + copy + "}",  // whose source lives on
           "FOR(t, 0, p) { FOR(x, 1, n - 1) if (u[x] < 0.5) v[x] = u[x - 1];" + copy + "}",
           std::string("FOR(t, 0, p) { FOR(x, p - t, n) v[x] = u[x - 1]; FOR(x, p - t, n) u[x] = v[x]; }"),  // growing
       }) {
    const TestNest nest = nest_of("double u[n], double v[n], double w[n]", loops);
    EXPECT_THAT(try_nest(nest, "m=0 n=3000 p=100", {"m=0 n=90 p=6"}, false), Not(HasSubstr("swapping"))) << loops;
  }
}

TEST(Kernel, KeepsUpdatesThatDoNotCommuteInOrder) {
  const std::string sum = "FOR(k, i + 1, j) t[i][j] += t[i][k] * t[k + 1][j];";
  for (const std::string& body : {"t[i][j] ^= t[i + 1][j];" + sum, "t[i][j] = 3 * t[i][j] + t[i + 1][j];" + sum,
                                  "t[i][j] += t[i + 1][j]; t[j][i] = t[i][j];" + sum,
                                  "{ unsigned v = t[i][j] += t[i][j - 1]; t[j][i] = v; }" + sum}) {
    const TestNest nest = nest_of("unsigned t[n][n]", "DOWN(i, 0, n) FOR(j, i + 1, n) {" + body + "}");
    EXPECT_THAT(try_nest(nest, "m=0 n=3000 p=0", {"m=0 n=90 p=0"}, false), Not(HasSubstr("quadrants"))) << body;
  }
}

TEST(Kernel, KeepsInTheCacheWhatIsSmallOrReadAgain) {
  const auto outline = [](const std::string& loops, const std::string& typical) {
    const TestNest nest = nest_of("double y[n], double x[n], double z[1]", loops);
    const WholeNest whole(nest, typical, FloatMode::strict);
    return compile_kernel(whole.program, whole.tile).outline;
  };
  const std::string fill = "FOR(i, 0, n) y[i] = 2 * x[i];";
  EXPECT_EQ(outline(fill, "m=0 n=20000000 p=0"), "S0 vectors past the cache");
  EXPECT_EQ(outline(fill, "m=0 n=2000000 p=0"), "S0 vectors");
  EXPECT_EQ(outline("FOR(i, 1, n) y[i] = x[i - 1] + x[i];", "m=0 n=20000000 p=0"), "S0 vectors");
  EXPECT_THAT(outline(fill + "FOR(i, 0, n) z[0] += y[i];", "m=0 n=20000000 p=0"), Not(HasSubstr("past the cache")));
}

TEST(Kernel, TakesSeveralTimeStepsInOnePassOverWhatExceedsTheCache) {
  const TestNest nest = nest_of("double u[m][n], double v[m][n]",
                                "FOR(t, 0, p) { FOR(y, 1, m - 1) FOR(x, 0, n) v[y][x] = u[y - 1][x] + u[y + 1][x];"
                                "FOR(y, 1, m - 1) FOR(x, 0, n) u[y][x] = v[y - 1][x] - v[y + 1][x]; }");
  const auto outline = [&](const std::string& typical) {
    const WholeNest whole(nest, typical, FloatMode::strict);
    return compile_kernel(whole.program, whole.tile, narrow).outline;
  };
  EXPECT_THAT(outline("m=3000 n=3000 p=100"), StartsWith("strips"));
  EXPECT_THAT(outline("m=12 n=40 p=100"), StartsWith("loop"));
}

TEST(Kernel, FusesSweepsOverTheSameData) {
  const auto outline = [](const std::string& second) {
    const TestNest nest = nest_of("double x[n], double y[n], double z[n], double sum[1]",
                                  "FOR(i, 0, n) y[i] += x[i]; FOR(i, 0, n) sum[0] += " + second + ";");
    const WholeNest whole(nest, "m=0 n=2000000 p=0", FloatMode::relaxed);
    return compile_kernel(whole.program, whole.tile, narrow).outline;
  };
  EXPECT_THAT(outline("y[i] * y[i]"), StartsWith("strips"));
  EXPECT_EQ(outline("z[i]"), "(S0 vectors, S1 vectors)");
}

TEST(Kernel, SuitsItsLinesToTheLengthOfTheRows) {
  const auto outline = [](const std::string& loops, const std::string& typical) {
    const TestNest nest = nest_of("double a[m][n], double x[n], double y[m]", loops);
    return try_nest(nest, typical, {"m=9 n=1 p=2", "m=37 n=4 p=3", "m=21 n=90 p=0", "m=50 n=61 p=70"}, false);
  };
  const std::string lanes = std::to_string(std::max(3, host_processor().vector_bytes / 8));
  for (const std::string body : {"a[i][j] -= y[i] * x[j];", "if (j + p >= i) a[i][j] += a[i][j] * x[j];"}) {
    if (host_processor().vector_bytes < 32) break;
    EXPECT_EQ(outline("FOR(i, 0, m) FOR(j, 0, n) " + body, "m=9000 p=9000 n=" + lanes), "S0 narrow vectors") << body;
  }
  const std::string product = "FOR(i, 0, m) FOR(j, 0, n) y[i] += a[i][j] * x[j];";
  EXPECT_EQ(outline(product, "m=90000 n=240 p=0"), "S0 jammed vectors that prefetch");
  EXPECT_EQ(outline(product, "m=9000 n=9000 p=0"), "S0 jammed vectors");
}

TEST(Kernel, MultipliesByReciprocalRootsOnlyOnTheWayIntoASum) {
  const std::pair<const char*, bool> cases[] = {
      {"y[i] += x[j] / sqrt(s);", true},
      {"double d = sqrt(s), q = x[j] / (2 * d * d * d); if (d < 1) y[i] -= q * x[i];", true},
      {"y[i] += 1 / (s * sqrt(s)) * x[j];", true},
      {"y[i] = y[i] / 2 + x[j] / sqrt(s);", false},
      {"double q = s / sqrt(s * s); y[i] += acos(q);", false},
      {"y[i] += (int)(s / sqrt(s * s));", false},
      {"double q = s / sqrt(s * s); if (q < 1) y[i] += q;", false}};
  for (const auto& [body, may] : cases) {
    SCOPED_TRACE(body);
    const TestNest nest = nest_of("double y[n], double x[n]",
                                  fmt::format("FOR(i, 0, n) FOR(j, 0, n) {{ double s = x[i] + x[j]; {} }}", body));
    const WholeNest whole(nest, "m=0 n=3000 p=0", FloatMode::relaxed);
    EXPECT_EQ(std::ranges::all_of(whole.program.statements, tiling::only_sums_quotients), may);
    try_nest(nest, "m=0 n=3000 p=0", {"m=0 n=77 p=0"}, false);
  }
}

TEST(Kernel, CallsVectorMathematicsOnlyInRelaxedMode) {
  const int bytes = host_processor().vector_bytes;
  const std::optional<std::string> symbol = find_vector_function("exp", 1, bytes / 8, bytes);
#ifdef __x86_64__
  ASSERT_TRUE(symbol || !__builtin_cpu_supports("avx2"));
#endif
  if (!symbol) GTEST_SKIP() << "this host has no libmvec";
  const TestNest nest = nest_of("double y[n]", "FOR(i, 0, n) y[i] = exp(y[i]);");
  const auto object = [&](FloatMode mode) {
    const WholeNest whole(nest, "m=0 n=5000 p=0", mode);
    return compile_kernel(whole.program, whole.tile).object.bytes;
  };
  EXPECT_TRUE(object(FloatMode::relaxed).find(*symbol) != std::string::npos);
  EXPECT_TRUE(object(FloatMode::strict).find("_ZGV") == std::string::npos);
}

TEST(Kernel, StoresPastTheCacheAtAnyAddress) {
  const TestNest nest = nest_of("double y[n]", "FOR(i, 0, n) y[i] = i;");
  const WholeNest whole(nest, "m=0 n=20000000 p=0", FloatMode::strict);
  const KernelCode code = compile_kernel(whole.program, whole.tile);
  ASSERT_THAT(code.outline, HasSubstr("past the cache"));
  const Kernel kernel = link(code);
  std::vector<double> expected(200);
  std::iota(expected.begin(), expected.end(), 0);
  for (std::size_t offset = 0; offset < 64; offset += 4) {
    std::vector<std::byte> memory(offset + (200 * sizeof(double)));
    KernelCall(whole, "m=0 n=200 p=0", {nullptr, nullptr, nullptr, &memory[offset]}).run(kernel);
    std::vector<double> stored(expected.size());
    std::memcpy(stored.data(), &memory[offset], stored.size() * sizeof(double));
    EXPECT_EQ(stored, expected) << offset;
  }
}

TEST(Kernel, RunsAFixedOrTinyTileAsGiven) {
  const TestNest nest = TestNest::sample("algorithms/lu");
  const Reference reference(nest.source, nest.parsed);
  for (const bool is_fixed : {false, true}) {
    WholeNest whole(nest, is_fixed ? "n=3000" : "n=3", FloatMode::strict);
    whole.tile.is_order_fixed = is_fixed;
    const KernelCode code = compile_kernel(whole.program, whole.tile);
    EXPECT_EQ(code.outline, "as given");
    expect_right(whole, link(code), reference, "n=41");
  }
}

TEST(Kernel, KeepsTheOrderOfAFloatingSumOnlyInStrictMode) {
  const TestNest nest = nest_of("double sum[1], double x[n]", "FOR(i, 0, n) sum[0] += x[i];");
  const auto outline = [&](FloatMode mode) {
    const WholeNest whole(nest, "m=0 n=5000 p=0", mode);
    return compile_kernel(whole.program, whole.tile).outline;
  };
  EXPECT_THAT(outline(FloatMode::relaxed), HasSubstr("vectors"));
  EXPECT_THAT(outline(FloatMode::strict), Not(HasSubstr("vectors")));
}

}  // namespace
}  // namespace loopcast::testing
