// Kernels against the sequential C. Each is compiled for large typical sizes, so that it takes its fast paths, and then
// runs at small and awkward ones, on arrays that end at pages which may not be touched.

#include <fmt/format.h>
#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cstring>
#include <numeric>
#include <regex>

#include "jit/codegen/roots.hpp"
#include "jit/schedule/narrow.hpp"
#include "jit/schedule/swaps.hpp"
#include "mapper/ir/fold.hpp"
#include "tests/jit/whole_nest.hpp"
#include "tools/reference/compare.hpp"
#include "tools/reference/reference.hpp"

namespace loopcast::testing {
namespace {

using ::testing::HasSubstr;
using ::testing::Not;
using ::testing::StartsWith;

/// The registers of AVX2 and of AVX-512, with caches so small that small arrays take many blocks. LLVM splits vectors
/// that are wider than the host's.
constexpr Processor narrow{.vector_bytes = 32, .vector_registers = 16, .level1_bytes = 4096, .level2_bytes = 32768};
constexpr Processor wide{.vector_bytes = 64,
                         .vector_registers = 32,
                         .level1_bytes = 8192,
                         .level2_bytes = 65536,
                         .has_fast_masked_stores = true};

/// A copy of an array that touches a forbidden page at one end.
class Fenced {
 public:
  Fenced(const std::vector<std::byte>& values, bool is_at_end) {
    const auto page = static_cast<std::size_t>(sysconf(_SC_PAGESIZE));
    const std::size_t inner = (values.size() + page - 1) / page * page;
    auto* all = static_cast<std::byte*>(mmap(nullptr, inner + 2 * page, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
    pages_.reset(all, [=](std::byte* start) { munmap(start, inner + 2 * page); });
    mprotect(all + page, inner, PROT_READ | PROT_WRITE);
    data_ = all + page + (is_at_end ? inner - values.size() : 0);
    std::ranges::copy(values, data_);
  }
  [[nodiscard]] void* data() const { return data_; }

 private:
  std::shared_ptr<std::byte> pages_;
  std::byte* data_ = nullptr;
};

void expect_right(const WholeNest& whole, const Kernel& kernel, const Reference& reference, const std::string& line) {
  const TestNest& nest = whole.nest;
  const Arrays inputs = seeded_arrays(nest, line);
  Arrays expected = inputs;
  reference.run(nest.arguments(line), addresses_of(expected));
  for (const bool is_at_end : {false, true}) {
    std::vector<Fenced> arrays;
    std::vector<void*> addresses;
    for (const std::vector<std::byte>& input : inputs)
      addresses.push_back(arrays.emplace_back(input, is_at_end).data());
    KernelCall(whole, line, addresses).run(kernel);
    for (std::size_t at = 0; at < inputs.size(); ++at) {
      const Parameter& parameter = nest.parsed.parameters()[at];
      if (parameter.rank == 0) continue;
      const Comparison result =
          compare(parameter.type, nest.shapes(line)[at], addresses[at], expected[at].data(), whole.program.float_mode);
      EXPECT_EQ(result.differing, 0) << line << ": " << parameter.name << result.worst;
    }
  }
}

/// Tries relaxed mode on the host and strict mode on the narrow processor. If `is_thorough`, it tries them the other
/// way round too, and both on the wide processor.
/// Gives the outline for the host in relaxed mode.
std::string try_nest(const TestNest& nest, const std::string& typical, const std::vector<std::string>& lines,
                     bool is_thorough) {
  EXPECT_FALSE(lines.empty());
  const Reference reference(nest.source, nest.parsed);
  std::string outline;
  for (const FloatMode mode : {FloatMode::relaxed, FloatMode::strict}) {
    const WholeNest whole(nest, typical, mode);
    std::vector<Processor> processors{mode == FloatMode::relaxed ? host_processor() : narrow};
    if (is_thorough) processors = {host_processor(), narrow, wide};
    for (const Processor& processor : processors) {
      const KernelCode code = compile_kernel(whole.program, whole.tile, processor);
      const Kernel kernel = link(code);
      EXPECT_NE(code.outline, "as given") << "no fast order passed the check";
      if (outline.empty()) outline = code.outline;
      for (const std::string& line : lines) {
        SCOPED_TRACE(fmt::format("vectors of {} bytes, a first cache of {}, {}", processor.vector_bytes,
                                 processor.level1_bytes, mode == FloatMode::strict ? "strict" : "relaxed"));
        // Some sizes of a flat array have a program of their own.
        if (nest.bind(line).program == nest.bind(typical).program) expect_right(whole, kernel, reference, line);
      }
    }
  }
  return outline;
}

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

/// A nest over the sizes m, n and p, and the kind of order that it must get.
struct Family {
  std::string name;
  std::string arrays;
  std::string loops;
  std::string outline;
  friend std::ostream& operator<<(std::ostream& out, const Family& family) { return out << family.name; }
};

TestNest nest_of(const std::string& arrays, const std::string& loops) {
  return TestNest(
      "#include <math.h>\n#include <stdint.h>\n#define FOR(v, first, end) for (int v = first; v < end; v++)\n"
      "#define DOWN(v, first, end) for (int v = end - 1; v >= first; v--)\n"
      "void nest(int m, int n, int p, " +
      arrays + ") {" + loops + "}");
}

std::vector<Family> families() {
  return {
      {"TransposedProduct", "float c[m][n], float a[p][m], float b[n][p]",
       "FOR(j, 0, n) DOWN(k, 0, p) FOR(i, 0, m) c[i][j] += 2 * a[k][i] * (b[j][k] - 0.5f);", "contraction"},
      {"TriangularProduct", "double c[m][n], double a[m][m], double b[m][n]",
       "FOR(i, 0, m) FOR(j, 0, n) FOR(k, 0, i + 1) if (j <= k + p) c[i][j] += a[i][k] * b[k][j];", "contraction"},
      {"MinPlusProduct", "int c[m][n], int a[m][p], int b[p][n]",
       "FOR(i, 0, m) FOR(j, 0, n) FOR(k, 0, p) if (a[i][k] + b[k][j] < c[i][j]) c[i][j] = a[i][k] + b[k][j];",
       "contraction"},
      {"ByteProduct", "int c[m][n], uint8_t a[m][p], int8_t b[p][n]",
       "FOR(i, 0, m) FOR(k, 0, p) FOR(j, 0, n) c[i][j] += a[i][k] * b[k][j] / 3;", "contraction"},
      {"Distances", "double c[m][n], double a[m][p], double b[n][p]",
       "FOR(i, 0, m) FOR(j, 0, n) FOR(k, 0, p) { double d = a[i][k] - b[j][k]; c[i][j] += d * d; }", "contraction"},
      {"BatchOfProducts", "double c[m][3][n], double a[3][m][p + 1], double b[p][n]",
       "FOR(i, 0, m) FOR(h, 0, 3) FOR(s, 0, 2) FOR(j, 0, n) FOR(k, 0, p) c[i][h][j] += a[h][i][k + s] * b[k][j];",
       "contraction"},
      {"RightLookingLu", "double a[n][n]",
       "FOR(k, 0, n) { FOR(i, k + 1, n) a[i][k] /= a[k][k]; FOR(j, k + 1, n) FOR(i, k + 1, n) a[i][j] -= a[i][k] * "
       "a[k][j]; }",
       "recursive blocks"},
      {"LuByRows", "double a[n][n]",
       "FOR(i, 0, n) { FOR(j, 0, i) { FOR(k, 0, j) a[i][j] -= a[i][k] * a[k][j]; a[i][j] /= a[j][j]; }"
       "FOR(j, i, n) FOR(k, 0, i) a[i][j] -= a[i][k] * a[k][j]; }",
       "recursive blocks"},
      {"CholeskyByRows", "double a[n][n]",
       "FOR(i, 0, n) { FOR(j, 0, i) { FOR(k, 0, j) a[i][j] -= a[i][k] * a[j][k]; a[i][j] /= a[j][j]; }"
       "FOR(k, 0, i) a[i][i] -= a[i][k] * a[i][k]; a[i][i] = sqrt(a[i][i]); }",
       "recursive blocks"},
      {"UpperSolve", "double u[m][m], double b[m][n]",
       "FOR(j, 0, n) DOWN(i, 0, m) { DOWN(k, i + 1, m) b[i][j] -= u[i][k] * b[k][j]; b[i][j] /= u[i][i]; }",
       "recursive blocks"},
      {"UnitLowerSolve", "double l[m][m], double b[m][n]",
       "FOR(i, 0, m) FOR(j, 0, n) FOR(k, 0, i) b[i][j] -= l[i][k] / 512 * b[k][j];", "recursive blocks"},
      {"IntervalsByLength", "int c[n][n], uint8_t w[n][n]",
       "FOR(d, 1, n) FOR(i, 0, n - d) { int best = 1 << 29; FOR(k, i, i + d) if (c[i][k] + c[k + 1][i + d] < best)"
       "best = c[i][k] + c[k + 1][i + d]; c[i][i + d] = best + w[i][i + d]; }",
       "quadrants"},
      {"IntervalsWithARelativeCut", "float e[n + 1][n + 1], float w[n + 1][n + 1]",
       "FOR(d, 1, n + 1) FOR(i, 0, n + 1 - d) { float best = 1e30f;"
       "FOR(r, 0, d) best = fminf(best, e[i][i + r] + e[i + r + 1][i + d]); e[i][i + d] = best + w[i][i + d]; }",
       "quadrants"},
      {"IntervalsAfterOtherChoices", "int t[n][n], uint8_t s[n]",
       "DOWN(i, 0, n) FOR(j, i + 1, n) { if (t[i + 1][j - 1] + (s[i] < s[j]) > t[i][j]) t[i][j] = t[i + 1][j - 1] + "
       "(s[i] < s[j]);"
       "FOR(k, i + 1, j) if (t[i][k] + t[k + 1][j] > t[i][j]) t[i][j] = t[i][k] + t[k + 1][j]; }",
       "quadrants"},
      {"TriangularRootByColumns", "unsigned u[n][n], unsigned t[n][n]",
       "FOR(j, 0, n) DOWN(i, 0, j) { unsigned s = 0; FOR(k, i + 1, j) s += u[i][k] * u[k][j];"
       "u[i][j] = (t[i][j] - s) ^ (u[i][i] + u[j][j]); }",
       "quadrants"},
      {"SumsAlongRowAndColumn", "unsigned x[m][n], unsigned a[m][m], unsigned b[n][n]",
       "DOWN(i, 0, m) FOR(j, 0, n) { FOR(k, i + 1, m) x[i][j] -= a[i][k] * x[k][j];"
       "FOR(k, 0, j) x[i][j] -= x[i][k] * b[k][j]; x[i][j] ^= a[i][i] + b[j][j]; }",
       "quadrants"},
      {"Jacobi", "float u[m][n], float v[m][n]",
       "FOR(t, 0, p) { FOR(y, 1, m - 1) FOR(x, 2, n - 2) v[y][x] = (u[y - 1][x] + u[y + 1][x + 1] + u[y][x - 2]) / 3;"
       "FOR(y, 1, m - 1) FOR(x, 2, n - 2) u[y][x] = (v[y][x + 2] + v[y + 1][x]) / 2; }",
       "vectors"},
      {"CopyBack", "float u[m][n], float v[m][n]",
       "FOR(t, 0, p) { FOR(y, 1, m - 1) FOR(x, 3, n - 2) v[y][x] = (u[y - 1][x] + u[y + 1][x + 2] + u[y][x - 3]) / 3;"
       "FOR(y, 1, m - 1) FOR(x, 3, n - 2) u[y][x] = v[y][x]; }",
       "swapping u and v"},
      {"CopyBackOnAShrinkingDomain", "int u[m][n], int v[m][n], int change[m]",
       "FOR(r, 0, 2) DOWN(t, r, p) { FOR(y, 1, m - 1) FOR(x, p - t, n - p + t) {"
       "v[y][x] = u[y - 1][x] ^ (u[y][x + 1] % 3 ? u[y][x - 1] + t : u[y + 1][0]); change[y] += v[y][x] > u[y][x]; }"
       "FOR(y, 1, m - 1) FOR(x, p - t, n - p + t) u[y][x] = v[y][x]; }",
       "swapping u and v"},
      {"CopyBackAfterJammedRows", "float u[m][n], float v[m][n], float w[n]",
       "FOR(t, 0, p) { FOR(y, 1, m) FOR(x, 1, n) v[y][x] = u[y - 1][x - 1] * w[x]; FOR(y, 1, m) FOR(x, 1, n) u[y][x] = "
       "v[y][x]; }",
       "jammed vectors, loop (S1 vectors)))))), swapping u and v"},
      {"TwoCopiesBackOfLines", "double u[n], double v[n], double sum[1]",
       "double a[n], b[n]; FOR(t, 0, p) { FOR(x, 1, n - 1) { a[x] = (u[x - 1] + v[x + 1]) / 2; b[x] = (v[x - 1] + "
       "u[x]) / 2; }"
       "FOR(x, 1, n - 1) { u[x] = a[x]; v[x] = b[x]; } } FOR(x, 0, n) sum[0] += u[x];",
       "swapping u and a, swapping v and b"},
      {"NinePointsInPlace", "double u[m][n]",
       "FOR(t, 0, p) FOR(y, 1, m - 1) FOR(x, 1, n - 1) u[y][x] = (u[y - 1][x + 1] + u[y][x - 1] + u[y + 1][x - 1] + "
       "u[y][x + 1]) / 4;",
       "wavefront"},
      {"GuardedRecurrence", "int u[m][n]",
       "FOR(y, 1, m) FOR(x, 1, n) if (u[y][x] % 3) u[y][x] = u[y][x - 1] % u[y][x] + u[y - 1][x];", "unrolled"},
      {"SweepsUpAndBack", "float u[m][n], double w[n], double s[m]",
       "DOWN(y, 0, m - 1) DOWN(x, 0, n - 2) { s[y] = s[y] / 2 + w[x] * u[y][x]; u[y][x] = (u[y][x + 2] + u[y + 1][x + "
       "1] + s[y]) / 4; }",
       "wavefront"},
      {"Alignment", "int16_t c[m + 1][n + 1], char a[m], char b[n]",
       "FOR(i, 1, m + 1) FOR(j, 1, n + 1) if (j < i + 200) c[i][j] = a[i - 1] % 4 == b[j - 1] % 4 ? c[i - 1][j - 1] + "
       "1 : c[i - 1][j] > c[i][j - 1] ? c[i - 1][j] : c[i][j - 1];",
       "wavefront"},
      {"Filter", "float y[m][n], float x[m + 2][n + p], float w[3][p]",
       "FOR(i, 0, m) FOR(j, 0, n) FOR(a, 0, 3) FOR(b, 0, p) y[i][j] += x[i + a][j + b] * w[a][b];", "outer lanes"},
      {"TwoColours", "double u[m][n]",
       "FOR(t, 0, p) FOR(c, 0, 2) FOR(y, 1, m - 1) for (int x = 1 + (y + c) % 2; x < n - 1; x += 2)"
       "u[y][x] = (u[y - 1][x] + u[y + 1][x] + u[y][x - 1] + u[y][x + 1]) / 4;",
       "vectors"},
      {"AllPairsOfSmallCells", "double f[m][2], double x[m][2]",
       "FOR(a, 0, m) FOR(b, 0, a) { double d = x[a][0] - x[b][0], e = x[a][1] - x[b][1];"
       "double r = 1 / sqrt(1 + d * d + e * e); f[a][0] += d * r; f[a][1] += e * r; }",
       "S0 outer lanes"},
      {"AllPairs", "double f[m][n + 2], double x[m][n + 2]",
       "FOR(a, 0, m) FOR(b, 0, a) { double d = x[a][0] - x[b][0], e = x[a][1] - x[b][1], r = 1 / sqrt(1 + d * d + e * "
       "e);"
       "f[a][0] += d * r; f[a][1] += e * r; }",
       "outer lanes"},
      {"Reductions", "int top[m], unsigned bits[m], double low[m], int a[m][n]",
       "FOR(i, 0, m) FOR(j, 0, n) { top[i] = -a[i][j] > top[i] ? -a[i][j] : top[i]; bits[i] ^= a[i][j] << j % 7;"
       "low[i] = fmin(low[i], a[i][j] / 200.0); }",
       "vectors"},
      {"GuardedLanes", "int y[m][n], int x[m][n]",
       "FOR(i, 0, m) FOR(j, 0, n) { y[i][j] = j > 0 ? x[i][j - 1] : 7; if (x[i][j] % 3) y[i][j] /= x[i][j] % 3; }",
       "vectors"},
      {"StridesAndMathematics", "float y[m][3 * n], float x[m][2 * n]",
       "FOR(i, 0, m) FOR(j, 0, n) y[i][3 * j + 1] = expf(x[i][2 * (n - 1 - j)]) + powf(x[i][j], 1.5f) + x[i][j / 2];",
       "vectors"},
      {"Transposition", "int16_t y[m][n], int16_t x[n][m]", "FOR(i, 0, m) FOR(j, 0, n) y[i][j] += x[j][i];",
       "strips 256 (strips 256 (S0 jammed"},
      {"TransposedOutput", "double y[m][n], double x[n][m], float z[n][m]",
       "DOWN(i, 0, m) DOWN(j, 0, n) if (j < i + 250) y[i][j] = x[j][i] - (j % 3 ? z[j][i] : 1);", "jammed vectors"},
      {"LargeTransposedOutput", "double y[m][n], double x[n][m]", "FOR(j, 0, n) FOR(i, 0, m) y[i][j] = x[j][i];",
       "jammed vectors past the cache"},
      {"LargeOutput", "float y[m][3 * n], float x[m][3 * n]", "FOR(i, 0, m) FOR(j, 1, 3 * n) y[i][j] = x[i][j] * 2;",
       "S0 vectors past the cache"},
      {"PolynomialProduct", "int c[m + n], int a[m], int b[n]", "FOR(i, 0, m) FOR(j, 0, n) c[i + j] += a[i] * b[j];",
       "outer lanes"},
      {"SumsByLag", "double r[n], double x[n]", "DOWN(i, 0, n) FOR(j, i, n) r[j - i] = r[j - i] / 2 + x[i] * x[j];",
       "outer lanes"},
      {"ScatteredFilter", "float y[m + 3][n + 5], float x[m][n], float h[3][5]",
       "FOR(i, 0, m) FOR(j, 0, n) FOR(a, 0, 3) DOWN(b, 0, 5) y[i + a][j + b] += x[i][j] * h[a][b];", "outer lanes"},
      {"ProductOffTheDiagonal", "double c[m][n], double a[m][p], double b[p][n]",
       "FOR(i, 0, m) FOR(j, 0, n) FOR(k, 0, p) if (i != j) c[i][j] += a[i][k] * b[k][j];", "S1 contraction"},
      {"WideStencil", "float y[m][n + 32], float x[m][n + 32]",
       "FOR(i, 1, m - 1) FOR(j, 17, n + 17) y[i][j] = x[i][j - 17] - x[i][j - 3] + x[i][j] * x[i][j + 15] + "
       "x[i - 1][j - 2] / x[i - 1][j - 1] - x[i + 1][j + 1] * x[i + 1][j + 4];",
       "S0 vectors"},
      {"StencilToTheArraysEnds", "int64_t y[m][n], int64_t x[m][n]",
       "FOR(i, 0, m) DOWN(j, 1, n - 2) y[i][j - 1] = x[i][j - 1] - 3 * x[i][j] + x[i][j + 2];", "S0 vectors"},
      {"LevelsByParity", "double u[2][n]",
       "FOR(t, 0, p) FOR(j, 1, n - 1) u[1 - t % 2][j] = (u[t % 2][j - 1] + 2 * u[t % 2][j] + u[t % 2][j + 1]) / 4;",
       "S0 vectors"},
      {"NinePointSweep", "double u[m][n]",
       "FOR(i, 1, m - 1) FOR(j, 1, n - 1) u[i][j] = (u[i - 1][j - 1] + 2 * u[i - 1][j] + 3 * u[i - 1][j + 1] + 4 * "
       "u[i][j - 1] + "
       "5 * u[i][j] + 6 * u[i][j + 1] + 7 * u[i + 1][j - 1] + 8 * u[i + 1][j] + 9 * u[i + 1][j + 1]) / 45;",
       "wavefront"},
      {"BackwardSweepOverAStencil", "unsigned u[m][n], unsigned f[m][n]",
       "DOWN(i, 1, m - 2) DOWN(j, 3, n - 2) u[i][j] += 3 * u[i + 1][j] + 5 * u[i][j + 1] + 7 * u[i][j - 3] + 9 * u[i - "
       "1][j] + "
       "11 * f[i][j] + 13 * f[i + 2][j] + 15 * f[i + 1][j + 2] + 17 * f[i - 1][j - 1] + 19 * f[i][j + 1];",
       "wavefront"},
      {"FilterOfSeveralInputs", "float y[m][n], float x[m][n]",
       "FOR(i, 1, m) FOR(j, 2, n) y[i][j] = y[i][j - 1] / 2 + x[i][j] + 2 * x[i][j - 1] + 3 * x[i][j - 2] + 4 * x[i - "
       "1][j];",
       "wavefront"},
      {"TinyProducts", "double c[m][5][5], double a[m][5][5], double b[m][5][5]",
       "FOR(q, 0, m) FOR(i, 0, 5) FOR(j, 0, 5) FOR(k, 0, 5) c[q][i][j] += a[q][i][k] * b[q][k][j];", "outer lanes"},
      {"BandTimesVector", "int y[m], int a[m][n], int x[n]",
       "FOR(i, 0, m) FOR(j, 0, n) if (i - p <= j && j <= i + p) y[i] += a[i][j] * x[j];", "jammed vectors"},
      {"RowsIntoOneInTheirOrder", "double y[n], double a[m][n], double x[m]",
       "DOWN(i, 0, m) FOR(j, i, n) y[j] = y[j] / 2 + a[i][j] * x[i];", "jammed vectors"},
      {"ProjectionOfEachRow", "double a[m][n], double v[n]",
       "FOR(i, 0, m) { double s = 0; FOR(j, 0, n) s += a[i][j] * v[j]; FOR(j, 0, n) a[i][j] += s * v[j]; }",
       "jammed vectors, S2 jammed vectors"},
      {"AcrossAndThenDown", "float y[m][n], float x[m][n]",
       "if (m > 0 && n > 0) { float s; FOR(i, 0, m) { s = x[i][0]; FOR(j, 0, n) y[i][j] = s = (s + x[i][j]) / 2; }"
       "FOR(j, 0, n) { s = y[0][j]; FOR(i, 0, m) y[i][j] = s = (s + y[i][j]) / 2; } }",
       "wavefront, S3 vectors, loop"},
  };
}

class Structure : public ::testing::TestWithParam<Family> {};

TEST_P(Structure, GetsItsOrderAndTheResultOfTheC) {
  const std::vector<std::string> lines = {"m=0 n=0 p=0",    "m=1 n=1 p=1",      "m=3 n=17 p=2",
                                          "m=48 n=48 p=16", "m=139 n=301 p=71", "m=283 n=37 p=9"};
  const TestNest nest = nest_of(GetParam().arrays, GetParam().loops);
  // The host's caches decide how many levels of strips there are, and so how many brackets close at once.
  const auto plain = [](const std::string& outline) {
    return std::regex_replace(outline, std::regex("\\){4,}"), "))))");
  };
  EXPECT_THAT(plain(try_nest(nest, "m=3000 n=3000 p=1000", lines, true)), HasSubstr(plain(GetParam().outline)));
}

/// Short loops rule out some orders, and so bring others into play.
TEST_P(Structure, GivesTheResultOfTheCWhenMadeForThinArrays) {
  const TestNest nest = nest_of(GetParam().arrays, GetParam().loops);
  for (const std::string typical : {"m=21 n=1000 p=20", "m=1000 n=20 p=16"})
    try_nest(nest, typical, {"m=21 n=101 p=20", "m=75 n=20 p=16"}, false);
}

INSTANTIATE_TEST_SUITE_P(Families, Structure, ::testing::ValuesIn(families()),
                         [](const auto& info) { return info.param.name; });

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

TEST(Check, RefusesOrdersThatBreakAConflictOrLoseAnInstance) {
  // Each cell needs the one above and to its right.
  const TestNest nest = nest_of("double u[m][n]", "FOR(y, 1, m) FOR(x, 0, n - 1) u[y][x] = u[y - 1][x + 1];");
  const WholeNest whole(nest, "m=99 n=99 p=0", FloatMode::strict);
  const isl::set all = whole.program.statements[0].domain;
  const isl::aff y = tiling::coordinate_of(all, 0);
  const isl::aff x = tiling::coordinate_of(all, 1);
  const tiling::Part part = {{0, all}};
  const auto keeps = [&](const tiling::TileOrder& order) { return keeps_conflicts(whole.program, whole.tile, order); };
  const auto nested = [&](const isl::aff& outer, std::int64_t step, const isl::aff& inner) {
    return tiling::TileOrder{part, tiling::Strips{{{0, outer}}, step}, {{part, tiling::Line{inner, 8}}}};
  };
  EXPECT_TRUE(keeps(nested(y, 1, x)));
  EXPECT_TRUE(keeps(nested(x.neg(), 1, y)));
  EXPECT_FALSE(keeps(nested(x, 1, y)));
  EXPECT_FALSE(keeps(nested(y, 2, x)));
  EXPECT_FALSE(keeps(nested(x.add(y), 1, y)));

  EXPECT_FALSE(keeps({part, tiling::Jam{0, 1, 4, {x, 8}}}));

  const auto rows = [&](int first, int last) {
    const isl::set some = isl_call(isl_set_lower_bound_si, isl_call(isl_set_upper_bound_si, all, isl_dim_set, 0, last),
                                   isl_dim_set, 0, first);
    return tiling::TileOrder{{{0, some}}};
  };
  const tiling::TileOrder rest{{{0, isl_call(isl_set_lower_bound_si, all, isl_dim_set, 0, 5)}}};
  EXPECT_TRUE(keeps({part, tiling::Sequence{}, {rows(1, 4), rest}}));
  EXPECT_FALSE(keeps({part, tiling::Sequence{}, {rest, rows(1, 4)}}));
  EXPECT_FALSE(keeps({part, tiling::Sequence{}, {rows(1, 3), rest}}));
  EXPECT_FALSE(keeps({part, tiling::Sequence{}, {rows(1, 4), rows(4, 4), rest}}));
  EXPECT_FALSE(keeps(rest));
}

TEST(Check, RefusesSwapsThatChangeAValueOrDoNotSuitTheOrder) {
  const TestNest nest =
      nest_of("double u[n], double v[n]",
              "FOR(t, 0, m) { FOR(i, 1, n - 1) v[i] = u[i - 1] + u[i + 1]; FOR(i, 1, n - 1) u[i] = v[i]; }");
  const WholeNest whole(nest, "m=100 n=1000000 p=0", FloatMode::strict);
  tiling::References swapped = tiling::find_references(whole.program, whole.tile);
  const tiling::TileOrder order = tiling::find_fast_order(whole.program, whole.tile, swapped, narrow).value();
  ASSERT_EQ(tiling::swap_copies(whole.program, whole.tile, order, swapped), ", swapping u and v");
  const auto keeps_after = [&](const std::function<void(tiling::Swap&)>& change) {
    tiling::References references = swapped;
    for (auto& [statement, accesses] : references) {
      for (tiling::Reference& reference : accesses) change(reference.swap.value());
    }
    return tiling::keeps_values(whole.program, whole.tile, order, references, {0, 1});
  };
  EXPECT_TRUE(keeps_after([](tiling::Swap&) {}));
  EXPECT_FALSE(keeps_after([](tiling::Swap& swap) { swap.age = swap.age.add_constant(1); }))
      << "the first values are elsewhere";
  EXPECT_FALSE(keeps_after([](tiling::Swap& swap) { swap.only_at.reset(); })) << "the boundary does not move";
  EXPECT_FALSE(keeps_after([](tiling::Swap& swap) {
    if (swap.needless_at) swap.needless_at = isl_call(isl_basic_set_universe, swap.needless_at->space());
  })) << "the last copy is needed";
  EXPECT_FALSE(keeps_after([](tiling::Swap& swap) { swap.age = swap.age.scale(2); })) << "they never trade places";
  EXPECT_FALSE(keeps_after([](tiling::Swap& swap) { swap.age = swap.age.add_constant(swap.only_at ? 1 : 0); }))
      << "readers look in the wrong array";
  EXPECT_FALSE(keeps_after([](tiling::Swap& swap) { swap.footprint = 0; }));
  const tiling::Part& all = order.part;
  const tiling::TileOrder one_by_one{all, tiling::Sequence{}, {{{{0, all.at(0)}}}, {{{1, all.at(1)}}}}};
  EXPECT_FALSE(tiling::keeps_values(whole.program, whole.tile, one_by_one, swapped, {0, 1}));
}

TEST(Check, RefusesQuadrantsThatRunAnUpdateTooSoon) {
  const TestNest nest =
      nest_of("unsigned u[n][n]",
              "DOWN(i, 0, n) FOR(j, i + 1, n) { FOR(k, i + 1, j) u[i][j] += u[i][k] * u[k][j]; u[i][j] ^= 5; }");
  const WholeNest whole(nest, "m=0 n=3000 p=0", FloatMode::strict);
  const tiling::References references = tiling::find_references(whole.program, whole.tile);
  const tiling::TileOrder found = tiling::find_fast_order(whole.program, whole.tile, references, narrow).value();
  const auto keeps_after = [&](const std::function<void(tiling::Quadrants&)>& change) {
    tiling::TileOrder order = found;
    change(std::get<tiling::Quadrants>(order.how));
    return keeps_conflicts(whole.program, whole.tile, order);
  };
  EXPECT_TRUE(keeps_after([](tiling::Quadrants&) {}));
  for (const int r : {0, 1}) {
    for (const int shift : {-1, 1}) {
      EXPECT_FALSE(keeps_after([&](tiling::Quadrants& q) { q.needs[r].at(0) = q.needs[r].at(0).add_constant(shift); }));
    }
    EXPECT_FALSE(keeps_after([&](tiling::Quadrants& q) { q.rows[r].at(1) = q.rows[r].at(1).add_constant(-1); }));
  }
}

}  // namespace
}  // namespace loopcast::testing
