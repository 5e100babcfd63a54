#pragma once

// Seeded random routines, with control flow, helpers, structs, globals and pointers. Each is free of undefined
// behaviour at all sizes from 1 up, and has one statement or brace on each line, so that a failure can be reduced by
// deleting lines. Data steers control only where it is exact: as an unsigned number, or in strict mode.

#include <fmt/format.h>

#include <array>
#include <cstdint>
#include <functional>
#include <random>
#include <string>
#include <vector>

#include "support/type.hpp"

namespace loopcast::testing {

class RandomProgram {
 public:
  explicit RandomProgram(std::uint64_t seed) : random_(seed) {
    mode = chance(50) ? FloatMode::strict : FloatMode::relaxed;
    text = prelude;
    for (const int count = below(3); helpers_ < count; ++helpers_) {
      line(fmt::format("static unsigned step{}(State *s, int depth) {{", helpers_));
      line("const int n = s->n, m = s->m, steps = s->steps; Item *items = s->items; unsigned **rows = s->rows;");
      line("unsigned (*a)[m] = (unsigned (*)[m])s->p, *x = s->x; double (*u)[m] = (double (*)[m])s->f;");
      body(1 + below(2));
      if (chance(25)) line(fmt::format("if (depth > 0) r += step{}(s, depth - 1);", helpers_));
      line("return r; }");
    }
    line(
        "unsigned program(int n, int m, int steps, unsigned a[n][m], unsigned b[n][m], double u[n][m], "
        "double v[n][m], unsigned x[n], double y[n]) {");
    const bool has_one_block = chance(50);
    line(fmt::format(
        "Item *items = calloc(n, sizeof *items); unsigned **rows = malloc(n * sizeof *rows); unsigned *block = "
        "calloc(n * m, sizeof *block); for (int i = 0; i < n; i++) rows[i] = {}; State state = {{n, m, steps, "
        "&a[0][0], &b[0][0], x, &u[0][0], &v[0][0], items, rows}}, *s = &state;",
        has_one_block ? "block + i * m" : "calloc(m, sizeof **rows)"));
    body(2 + below(3));
    line("for (int i = 0; i < n; i++) x[i] += items[i].tag + rows[i][m - 1] + rows[i][0];");
    line("for (int i = 0; i < n; i++) y[i] += items[i].at.re + items[i].at.im + w;");
    if (!has_one_block) line("for (int i = 0; i < n; i++) free(rows[i]);");
    line("free(items); free(rows); free(block); return r; }");
    calls = {fmt::format("n={} m={} steps={}", 5 + below(20), 3 + below(30), 1 + below(7)), "n=1 m=2 steps=0"};
    large_call = fmt::format("n={} m={} steps={}", 300 + below(200), 300 + below(200), 1 + below(4));
  }

  std::string text;
  std::vector<std::string> calls;  ///< lines of arguments: a small one, and one at the edge
  std::string large_call;          ///< large enough to be spread without being told to
  FloatMode mode = FloatMode::strict;

 private:
  static constexpr const char* prelude = R"(#include <complex.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
typedef struct { double re, im; } Pair;
typedef struct { unsigned tag; Pair at; } Item;
typedef struct { int n, m, steps; unsigned *p, *q, *x; double *f, *g; Item *items; unsigned **rows; } State;
unsigned tally = 7;
static const int offsets[4] = {0, 1, 2, 1};
static unsigned *cell(const State *s, int i, int j) { return s->q + i * s->m + j; }
static void add_to(unsigned *sum, unsigned term) { *sum += term; }
static Pair mixed(Pair p, double by) { Pair q = {0.5 * (p.im + by), p.re}; return q; }
static unsigned bits(unsigned v) { unsigned count = 0; for (; v; v >>= 1) count += v & 1; return count; }
static int first_odd(const unsigned *row, int m) { for (int j = 0; j < m; j++) if (row[j] & 1) return j; return m - 1; }
)";

  int below(int end) { return static_cast<int>(random_() % end); }
  bool chance(int percent) { return below(100) < percent; }
  std::string pick(const std::vector<std::string>& choices) { return choices[below(static_cast<int>(choices.size()))]; }
  void line(const std::string& added) { text += added + '\n'; }
  void one_of(const std::vector<std::function<void()>>& choices) { choices[below(static_cast<int>(choices.size()))](); }
  std::string fresh(const char* stem) { return fmt::format("{}{}", stem, names_++); }

  /// Each pick has a statement of its own, so that all compilers draw the same program.
  std::string element(bool is_real, bool is_shifted) {
    const std::string i = !is_shifted ? "i" : pick({"i", "i", "(i + 1) % n", "(i > 0 ? i - 1 : 0)", "(n - 1 - i)"});
    const std::string j =
        !is_shifted ? "j" : pick({"j", "j", "(j + m - 1) % m", "(j / 2)", "(j + offsets[j % 4]) % m"});
    const std::string form =
        is_real ? pick({"u[@][#]", "s->f[@ * m + #]", "s->g[# + s->m * (@)]", "*(s->g + (@) * m + #)"})
                : pick({"a[@][#]", "s->p[(@) * m + #]", "s->q[# + s->m * (@)]", "rows[@][#]", "(*cell(s, @, #))"});
    std::string filled;
    for (const char letter : form) filled += letter == '@' ? "(" + i + ")" : letter == '#' ? j : std::string(1, letter);
    return filled;
  }

  std::string integer() {
    const std::string first = element(false, chance(50));
    const std::string second = chance(50) ? element(false, chance(30)) : pick({"x[i]", "items[i].tag", "j", "k"});
    return chance(12) ? fmt::format("bits({}) + {}", first, second)
                      : fmt::format("(3 * {} {} {})", first, pick({"+", "^", "*"}), second);
  }

  /// A mean of positive numbers.
  std::string real() {
    const std::string first = element(true, chance(50));
    return fmt::format("0.5 * ({} + {})", first,
                       chance(70) ? element(true, chance(30)) : pick({"items[i].at.re", "c"}));
  }

  std::string test() {
    if (mode == FloatMode::strict && chance(30)) return real() + " > 1";
    return chance(30) ? pick({"i > j", "(i + j) % 2", "j == 0"}) : "(" + integer() + ") % 3 == 0";
  }

  void assignment() {
    const bool is_real = chance(40);
    const std::string target = element(is_real, false);
    line(target + " = " + (is_real ? real() : integer()) + ";");
  }

  /// What one point of a sweep does.
  void point() {
    const auto guarded = [&](const std::string& action) { line("if (" + test() + ") " + action); };
    one_of({
        [&] { assignment(); },
        [&] { assignment(); },
        [&] { assignment(); },
        [&] { line("r += " + integer() + ";"); },
        [&] { line("add_to(&" + pick({"r", "tally", "x[i]", "items[i].tag"}) + ", j + 1);"); },
        [&] { line("{ unsigned z = " + integer() + "; if (z > top) { top = z; where = i; } }"); },
        [&] { line("w = fmax(w, " + real() + ");"); },
        [&] { line("items[i].at = mixed(items[i].at, " + real() + ");"); },
        [&] { line("{ double complex z = " + real() + " + I; z *= conj(z); u[i][j] = 1 + 1 / cabs(z); }"); },
        [&] { line("s->q[i * m + j] += first_odd(a[i], m < 9 ? m : 9);"); },
        [&] {
          guarded(pick({"continue;", "break;"}));
          assignment();
        },
        [&] {
          const std::string label = fresh("past");
          guarded("goto " + label + ";");
          assignment();
          line(label + ":;");
        },
        [&] {
          line("switch ((" + integer() + ") % 4) {");
          for (const char* entry : {"case 0:;", "case 2:;", "default:;"}) {
            line(entry);
            assignment();
            if (chance(60)) line("break;");
          }
          line("}");
        },
    });
  }

  void sweep() {
    const std::string rows = pick({"for (int i = 0; i < n; i++) {", "for (int i = 0; i < s->n; ++i) {",
                                   "for (int i = n; i-- > 0;) {", "for (int i = 1; i < n - 1; i++) {"});
    const std::string columns = pick({"for (int j = 0; j < m; j++) {", "for (int j = 0; j != s->m; j++) {",
                                      "for (int j = 0; j < m; j++) {", "for (int j = 1; j < m; j *= 2) {"});
    line(chance(80) ? rows + " " + columns + " {" : columns + " " + rows + " {");
    for (int count = 1 + below(2); count > 0; --count) point();
    line("}}}");
  }

  void repetition() {
    const std::string t = fresh("t");
    const int form = below(5);
    const std::array heads{"for (int {0} = 0; {0} < steps; {0}++) {{",
                           "for (double {0} = 0; {0} < steps; {0} += 1.5) {{",
                           "for (int {0} = steps; {0} > 0; {0} /= 2) {{", "int {0} = 0; do {{",
                           "int {0} = 0; while (r % 5 != 0 && {0}++ < steps) {{"};
    line(fmt::format(fmt::runtime(heads[form]), t));
    ++depth_;
    for (int count = 1 + below(3); count > 0; --count) action();
    if (chance(20)) line("if (r % 7 == 0) break;");
    --depth_;
    line(form == 3 ? fmt::format("}} while (++{} < steps);", t) : "}");
  }

  /// A statement of the control level.
  void action() {
    if (chance(40)) return sweep();
    if (depth_ < 2 && chance(25)) return repetition();
    if (helpers_ > 0 && chance(25)) return line(fmt::format("r ^= step{}(s, 1);", below(helpers_)));
    line(pick({
        "{ unsigned *held = s->p; s->p = s->q; s->q = held; }",
        "{ double *held = s->f; s->f = s->g; s->g = held; }",
        "memcpy(s->g, s->f, sizeof(double) * n * m);",
        "memmove(s->p + 1, s->p, (n * m - 1) * sizeof *s->p);",
        "memset(rows[n / 2], 1, m * sizeof(unsigned));",
        "for (unsigned *at = s->q, *end = at + n * m; at < end; at++) *at += k;",
        "{ unsigned z[n]; for (int i = 0; i < n; i++) z[i] = x[i]; for (int i = 0; i < n; i++) x[i] += z[n - 1 - i]; }",
        "{ double *z = malloc(sizeof *z * n); for (int i = 0; i < n; i++) z[i] = u[i][0]; c = z[n / 2]; free(z); }",
        "for (int i = 0; i < n; i++) { Item one = items[i]; one.tag += x[i]; items[i] = one; }",
        "for (int i = 0; i < n; i++) if (x[i] % 11 == 0) { k += i; break; }",
        "for (int i = 0, odd = k % 2; i < n; i++, odd ^= 1) for (int j = odd; j < m; j += 2) a[i][j] += i;",
        "for (int i = n - 1; i > 0; i -= 3) { x[i] += k; k = 5 - k; }",
        "k = r + top + where + tally;",
        "r += s->p[n * m - 1] + x[0];",
        "a[n / 2][m / 2] += r;",
        "if (r % 2) s->q = s->p;",
    }));
  }

  void body(int actions) {
    line("unsigned r = 1, k = 2, top = 0, where = 0; double w = 0, c = 1;");
    for (; actions > 0; --actions) action();
    line("r += k + top + where; u[0][0] = 0.5 * (w + c);");
  }

  std::mt19937_64 random_;
  int helpers_ = 0;
  int depth_ = 0;
  int names_ = 0;
};

}  // namespace loopcast::testing
