#pragma once

// Seeded random routines whose subscripts and bounds depend on data. They have the signature of a `RandomProgram`, and
// are as free of undefined behaviour. Their index sets are sorted or not, repeat or not, may be empty, and change
// between the runs of a loop.

#include <fmt/format.h>

#include <cstdint>
#include <functional>
#include <random>
#include <string>
#include <vector>

#include "support/type.hpp"

namespace loopcast::testing {

class RandomIrregular {
 public:
  explicit RandomIrregular(std::uint64_t seed) : random_(seed) {
    mode = chance(50) ? FloatMode::strict : FloatMode::relaxed;
    text = prelude;
    line("for (int i = 0; i < N; i++) at[i] = " + index_set() + ";");
    line("for (int i = 0; i < N; i++) to[i] = " + index_set() + ";");
    const bool has_rows = chance(50);
    if (has_rows) {
      line("start[0] = 0;");
      line("for (int i = 0; i < n; i++) start[i + 1] = start[i] + " +
           pick({"x[i] % m", "(i < n / 4 ? m : x[i] % 2)", "m", "0", "(x[i] % 3 ? 0 : m)"}) + ";");
    }
    const bool repeats = chance(50);
    if (repeats) line("for (int t = 0; t < steps; t++) {");
    for (int count = 1 + below(3); count > 0; --count) has_rows&& chance(50) ? ragged_loop() : action();
    if (repeats && chance(70))
      line(pick({"for (int i = 0; i < N; i++) at[i] = (at[i] * 7 + t) % N;", "at[N / 2] = (r + t) % N;",
                 "for (int i = 0; i < N; i++) to[i] = (to[i] + 1) % N;", "{ int *held = at; at = to; to = held; }"}));
    if (repeats) line("}");
    line("y[0] += w + c; r += k + top + last + where; free(at); free(to); free(start); return r; }");
    calls = {fmt::format("n={} m={} steps={}", 5 + below(40), 3 + below(20), 1 + below(4)), "n=1 m=2 steps=1"};
    large_call = fmt::format("n={} m={} steps={}", 500 + below(200), 500 + below(200), 1 + below(3));
  }

  std::string text;
  std::vector<std::string> calls;
  std::string large_call;
  FloatMode mode = FloatMode::strict;

 private:
  static constexpr const char* prelude = R"(#include <math.h>
#include <stdlib.h>
unsigned program(int n, int m, int steps, unsigned a[n][m], unsigned b[n][m], double u[n][m], double v[n][m], unsigned x[n], double y[n]) {
const int N = n * m; unsigned *p = a[0], *q = b[0], r = 1, top = 0, last = 0, where = 0; double *f = u[0], *g = v[0], w = 0, c = 1; int k = 0;
int *at = malloc(N * sizeof *at), *to = malloc(N * sizeof *to), *start = calloc(n + 1, sizeof *start);
)";

  int below(int end) { return static_cast<int>(random_() % end); }
  bool chance(int percent) { return below(100) < percent; }
  std::string pick(const std::vector<std::string>& choices) { return choices[below(static_cast<int>(choices.size()))]; }
  void line(const std::string& added) { text += added + '\n'; }

  std::string index_set() {
    return pick({"i", "N - 1 - i", "(i + m) % N", "i * 7919L % N", "(p[i] * 2654435761u + i * 40503u) % N", "p[i] % N",
                 "i / 3", "(i + p[i] % 5) % N", "N / 2", "(long)i * i % N", "(i ^ 1) < N ? i ^ 1 : i"});
  }

  /// Replaces each @ by an index, each # by an integer, each $ by a positive real number, and each ` by a test.
  void expand(const std::string& pattern) {
    std::string filled;
    for (const char letter : pattern) {
      filled += letter == '@'   ? index()
                : letter == '#' ? integer()
                : letter == '$' ? real()
                : letter == '`' ? test()
                                : std::string(1, letter);
    }
    line(filled);
  }

  std::string index() {
    return pick({"at[i]", "at[i]", "to[i]", "to[at[i]]", "((long)i * n / (m + n))", "((at[i] + 1) % N)"});
  }

  std::string integer() {
    if (chance(40)) return pick({"p[i]", "p[i]", "q[i]", "(unsigned)i"});
    const std::string place = index();
    return chance(70) ? fmt::format("p[{}]", place)
                      : fmt::format(fmt::runtime(pick({"a[{} % n][i % m]", "a[1 % n][{} % m]", "x[{} % n]"})), place);
  }

  std::string real() {
    if (chance(30)) return "f[i]";
    const std::string place = index();
    return fmt::format(fmt::runtime(pick({"f[{0}]", "f[{0}]", "u[{0} % n][0]",
                                          "(0.25 * (f[{0}] * f[i] + 1) / (f[i] * f[i] + 2 * f[i] + 0.5))"})),
                       place);
  }

  std::string test() {
    if (mode == FloatMode::strict && chance(20)) return real() + " > 1";
    const std::string number = integer();
    return number + pick({" % 2", " % 3 == 0", " % 97 == 5", " > 4000000000u"});
  }

  void statement() {
    expand(pick({
        // Gathers
        "q[i] = 3 * # + #;",
        "g[i] = 0.5 * ($ + $);",
        "if (`) g[i] += $;",
        "r += #;",
        "w += $;",
        "{ int j = i; for (int hop = 0; hop < 6 && j != at[j]; hop++) j = at[j]; q[i] += j; }",
        "{ unsigned z = # % 50 + 1; while (z > 1) z = z % 2 ? 3 * z + 1 : z / 2, q[i]++; }",
        // Reductions to indexed places
        "q[@] += #;",
        "if (`) g[@] += $;",
        "{ double flow = $; g[at[i]] += flow; g[to[i]] += 2 * flow + 1; }",
        "y[@ % n] += $;",
        "v[@ % n][i % m] += $;",
        "b[i % n][@ % m] ^= #;",
        "{ unsigned z = #; int j = @; if (z > q[j]) q[j] = z; }",
        "{ int j = @; g[j] = fmin(g[j], $); }",
        // Scatters, and updates that only the data can tell apart
        "q[@] = #;",
        "if (`) g[@] = $;",
        "b[@ % n][i % m] = i;",
        "b[i % n][@ % m] = i;",
        "q[at[i]] = 3 * q[at[i]] + i;",
        "q[i] = q[@] + 1;",
        "{ int j = @; g[j] = 0.5 * (g[j] + f[i]); }",
        // Scans
        "r += #; q[i] = r;",
        "g[i] = c; c += $;",
        "if (`) top = #; q[i] += top;",
        "if (`) r = 0; r += #; q[i] = r;",
        "{ unsigned z = #; if (z > top) top = z; q[i] = top; }",
        "q[i] += last; last = top; top = #;",
        "if (i > 0) q[i] = q[i - 1] + p[i];",
        // Searches
        "if (`) { where = i; break; }",
        "if (`) continue;",
        "if (p[i] > p[where]) where = i;",
    }));
  }

  void action() {
    if (chance(70)) {
      line(pick({"for (int i = 0; i < N; i++) {", "for (int i = 0; i < N; i++) {", "for (int i = N - 1; i >= 0; i--) {",
                 "for (int i = 1; i < N; i += 2) {", "for (int i = at[0]; i < to[N - 1]; i++) {"}));
      for (int count = chance(60) ? 1 : 2 + below(2); count > 0; --count) statement();
      return line("}");
    }
    if (chance(15)) return elimination();
    const char* const counting_sort =
        "{ int place[8] = {0}; for (int i = 0; i < N; i++) place[p[i] % 7 + 1]++; for (int d = 1; d < 8; d++) place[d] "
        "+= place[d - 1]; "
        "for (int i = 0; i < N; i++) q[place[p[i] % 7]++] = i; }";
    const char* const packed_triangle =
        "{ int side = n < m ? n : m; for (int i = 0; i < side; i++) for (int j = 0; j <= i; j++) g[i * (i + 1) / 2 + "
        "j] = u[i][j] + f[j * (j + 1) / 2]; }";
    expand(pick({
        "k = 0; for (int i = 0; i < N; i++) if (`) g[k++] = $;",
        "k = -1; for (int i = 0; i < N; i++) { if (`) { k++; q[k] = #; } }",
        "k = 0; for (int i = 0; i < N; i++) if (q[i] % 3) q[k++] = q[i];",
        "k = N; for (int i = 0; i < N; i++) { if (`) q[--k] = i; r += #; }",
        "k = 0; for (int i = 0; i < N; i++) if (`) g[i] = f[k++];",
        "{ unsigned *out = q; for (int i = 0; i < N; i++) if (`) *out++ = #; k = out - q; }",
        "k = 0; for (int i = 0; i < N; i++) { if (`) q[k++] = i; if (k > N / 5) break; }",
        "for (int i = 1; i < N; i++) q[i] = q[i - 1] + #;",
        "for (int i = 1; i < N; i++) g[i] += g[i - 1] + $;",
        "{ int i = 0; while (i < N && !(`)) i++; k = i; }",
        "{ int found = 0; for (int i = 0; i < N && !found; i++) { q[i] += 1; if (`) found = i + 1; } k = found; }",
        counting_sort,
        packed_triangle,
        "for (int i = 0; i < n; i++) for (int j = 0; j < m; j++) b[i][j] += a[i * m / (n + m)][j * n / (n + m)];",
    }));
  }

  void ragged_loop() {
    line(pick({"for (int row = 0; row < n; row++) {", "for (int row = n - 1; row >= 0; row--) {"}));
    line("double sum = 0;");
    line(pick({"for (int i = start[row]; i < start[row + 1]; i++) {",
               "for (int i = start[row + 1]; i-- > start[row];) {",
               "for (int j = 0, i = row * m; j < x[row] % m; j++, i++) {"}));
    if (chance(60)) expand("sum += f[i] * $;");
    if (chance(60)) statement();
    line("}");
    line(pick({"y[row] = 1 + sum;", "y[row] += sum;", "w += sum;", "y[at[row] % n] += sum;"}));
    line("}");
  }

  /// Only strict mode may let rounding choose the pivots, and the matrix must not be singular.
  void elimination() {
    if (mode == FloatMode::relaxed) return;
    const std::string first = pick({"0", "k"});
    const std::string rows = pick({"int i = k + 1; i < n; i++", "int i = 0; i < n; i++"});
    line("for (int k = 0; k < n && k < m; k++) { int best = k;");
    line("for (int i = k + 1; i < n; i++) if (fabs(v[i][k]) > fabs(v[best][k])) best = i;");
    line(pick({"if (v[best][k] == 0) continue;", "if (fabs(v[best][k]) < 0.3) break;"}));
    line("for (int j = " + first + "; j < m; j++) { double held = v[k][j]; v[k][j] = v[best][j]; v[best][j] = held; }");
    if (chance(50)) line("{ double held = y[k]; y[k] = y[best]; y[best] = held; r += best; }");
    line("for (" + rows + ") { if (i == k) continue; double by = v[i][k] / v[k][k];");
    if (chance(30)) line("if (fabs(by) < 0.3) continue;");
    line("for (int j = " + pick({"k", "k + 1", "0"}) + "; j < m; j++) v[i][j] -= by * v[k][j]; }");
    line("}");
  }

  std::mt19937_64 random_;
};

}  // namespace loopcast::testing
