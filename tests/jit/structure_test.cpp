// Each structure of a nest gets its kind of order, and the result of the C.

#include <gmock/gmock.h>

#include <regex>

#include "tests/jit/trial.hpp"

namespace loopcast::testing {
namespace {

using ::testing::HasSubstr;

/// A nest over the sizes m, n and p, and the kind of order that it must get.
struct Family {
  std::string name;
  std::string arrays;
  std::string loops;
  std::string outline;
  friend std::ostream& operator<<(std::ostream& out, const Family& family) { return out << family.name; }
};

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

}  // namespace
}  // namespace loopcast::testing
