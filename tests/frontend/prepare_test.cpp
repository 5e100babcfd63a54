// The form that `prepare` gives a program. That it keeps the meaning is tested in meaning_test.cpp.

#include "mapper/transform/prepare.hpp"

#include <gtest/gtest.h>

#include "mapper/transform/carries.hpp"
#include "tests/frontend/interpreter.hpp"

namespace loopcast::testing {
namespace {

using Ranks = std::map<std::string, int>;

Program prepared(const TestNest& nest, FloatMode mode = FloatMode::relaxed, bool may_expand = true) {
  return prepare(*nest.parsed.general_program(), mode, may_expand);
}

Ranks temporaries(const Program& program) {
  Ranks ranks;
  for (const Variable& variable : program.variables) {
    if (variable.parameter < 0) ranks[variable.name] = variable.rank;
  }
  return ranks;
}

Ranks temporaries_of_sample(const std::string& name) {
  return temporaries(prepared(TestNest::sample(name)));
}

/// Also checks the meaning, at n = 4.
Ranks temporaries_of(const std::string& body) {
  const TestNest nest("#include <math.h>\nvoid f(int n, double A[n][n], double B[n][n], double x[n]) {" + body + "}");
  EXPECT_EQ(disagreement(nest, {"n=4"}), "") << body;
  return temporaries(prepared(nest));
}

TEST(Scalars, ThoseOfOneIterationNeedNoStorage) {
  for (const char* name : {"algorithms/nbody", "algorithms/shortest_paths", "language/in_place_moves",
                           "idioms/c89_style", "idioms/box_stencils"}) {
    EXPECT_EQ(temporaries_of_sample(name), Ranks{}) << name;
  }
  EXPECT_EQ(
      temporaries_of("for (int i = 0; i < n; i++) { double s = x[i]; if (i > 0) s += A[i][i - 1]; B[i][i] = s * s; }"),
      Ranks{});
}

TEST(Scalars, OnlyTheStatementsThatShareOneAreMerged) {
  const Program program = prepared(TestNest::sample("language/extremes"));
  ASSERT_EQ(program.statements.size(), 4U);
  EXPECT_EQ(program.statements[2].body.size(), 1U);
  EXPECT_EQ(program.statements[3].body.size(), 4U);
}

TEST(Scalars, AccumulatorsLiveInTheirResults) {
  for (const char* name : {"cholesky", "back_substitution", "convolution", "orthonormalise", "cheapest_merge"}) {
    EXPECT_EQ(temporaries_of_sample(std::string("algorithms/") + name), Ranks{}) << name;
  }
  EXPECT_EQ(prepared(TestNest::sample("algorithms/cholesky")).statements.size(), 4U);
}

TEST(Scalars, NotIfTheResultsOldValueIsStillNeeded) {
  EXPECT_EQ(temporaries_of_sample("algorithms/matmul"), (Ranks{{"dot", 2}}));
  EXPECT_EQ(
      temporaries_of("for (int i = 0; i < n; i++) { double s = 0; for (int j = 0; j < n; j++) s += x[j]; x[i] = s; }"),
      (Ranks{{"s", 1}}));
}

TEST(Scalars, ACopyIsForwardedUnlessItsSourceChanges) {
  const std::string start =
      "for (int i = 0; i < n; i++) for (int k = 0; k < n; k++) { double a = 2 * A[i][k]; for (int j = 0; j < n; j++) ";
  EXPECT_EQ(temporaries_of(start + "B[i][j] += a * A[k][j]; }"), Ranks{});
  EXPECT_EQ(temporaries_of(start + "A[i][j] += a * B[k][j]; }"), (Ranks{{"a", 2}}));
}

/// Whether no scalar is left of a filter along the rows. It also checks the meaning.
bool loses_its_carries(const std::string& start, const std::string& body) {
  const TestNest nest(
      "void f(int n, double A[n][n], double B[n][n], float C[n][n]) { for (int y = 0; y < n; y++) { double " + start +
      "; for (int x = 0; x < n; x++) { " + body + " } } }");
  EXPECT_EQ(disagreement(nest, {"n=1", "n=2", "n=5"}), "") << body;
  const std::optional<Program> program = with_carries_from_arrays(*nest.parsed.general_program());
  return program && temporaries(prepare(*program, FloatMode::strict)).empty();
}

TEST(Carries, ComeFromTheArraysThatHoldThem) {
  EXPECT_TRUE(loses_its_carries("s = B[y][0]", "A[y][x] = s = s / 2 + B[y][x];"));
  EXPECT_TRUE(loses_its_carries("s = A[y][0]", "s = s / 2 + A[y][x]; A[y][x] = s;"));
  EXPECT_TRUE(loses_its_carries("s = 1", "A[y][x] = s / 2 + B[y][x]; s = A[y][x];"));
  EXPECT_TRUE(loses_its_carries("s = 0, r = 1", "double t = s - r / 3 + B[y][x]; r = s; s = t; A[y][x] = t;"));
  EXPECT_TRUE(loses_its_carries("s = 0, r = 1", "double t = s - r / 3 + B[y][x]; r = s; s = t; A[y][x] = s;"));
}

TEST(Carries, StayIfNoArrayHoldsThem) {
  EXPECT_FALSE(loses_its_carries("s = 1", "s = s / 2 + B[y][x]; A[y][x] = 2 * s;"));
  EXPECT_FALSE(loses_its_carries("s = 1", "s = s / 3 + B[y][x]; C[y][x] = s;")) << "the array rounds it";
  EXPECT_FALSE(loses_its_carries("s = 1", "A[y][x] = s = s / 2 + B[y][x]; A[y][x] += 1;"));
  EXPECT_FALSE(loses_its_carries("s = 1", "s = s / 2 + B[y][x]; B[y][x] = A[y][x]; A[y][x] = s;"));
  EXPECT_FALSE(loses_its_carries("s = 1", "double old = A[y][x]; A[y][x] = s + old; s = old;"));
  EXPECT_FALSE(loses_its_carries("s = 1", "if (B[y][x] > 0.5) s = s / 2 + B[y][x]; A[y][x] = s;"));
}

/// The temporaries that are left of loops over `i`, from 1 to n - 2, with these bodies. The others fill `t` whole.
Ranks arrays_left(const std::vector<std::string>& fills, const std::vector<std::string>& bodies) {
  std::string text = "double t[n], u[n]; for (int step = 0; step < 9; step++) {";
  for (const std::string& body : fills) text += "for (int i = 0; i < n; i++) {" + body + "}";
  for (const std::string& body : bodies) text += "for (int i = 1; i < n - 1; i++) {" + body + "}";
  return temporaries_of(text + "}");
}

TEST(LocalArrays, AreComputedWhereTheyAreRead) {
  EXPECT_EQ(temporaries_of_sample("idioms/local_fields"), (Ranks{{"before", 2}}));
  EXPECT_EQ(arrays_left({"t[i] = x[i] * i;"}, {"A[0][i] = t[i - 1] - t[i + 1];", "x[i] += A[0][i];"}), Ranks{});
  EXPECT_EQ(arrays_left({"t[i] = x[i] + 1;", "u[i] = t[i] * t[i];"}, {"A[0][i] += u[i - 1] + t[i];"}), Ranks{});
  EXPECT_EQ(arrays_left({"t[i] = x[i] / 3;"}, {"x[i] += t[i];"}), Ranks{}) << "into its own input";
  EXPECT_EQ(arrays_left({"t[i] = x[i];", "t[i] *= 2;"}, {"if (A[1][i] > 0.5) A[0][i] += t[i + 1];"}), Ranks{});
  EXPECT_EQ(arrays_left({"double s = x[i]; s += A[1][i]; t[i] = s * s;"},
                        {"double r = A[0][i] + 1; A[0][i] = t[i - 1] * r - t[i + 1] + r;"}),
            Ranks{});
}

TEST(LocalArrays, StayIfTheirInputsChange) {
  const Ranks stays{{"t", 1}};
  EXPECT_EQ(arrays_left({"t[i] = x[i];"}, {"x[i] = t[i - 1] / 2;"}), stays);
  EXPECT_EQ(arrays_left({"t[i] = x[i];"}, {"x[i] /= 2;", "A[0][i] += t[i];"}), stays);
  EXPECT_EQ(arrays_left({"t[i] = x[i];"}, {"double s = x[i] / 2; x[i] = s; A[0][i] += t[i] + s;"}), stays);
}

TEST(LocalArrays, StayIfTheyKeepWorkParallel) {
  const Ranks stays{{"t", 1}};
  EXPECT_EQ(arrays_left({"t[i] = x[i];"}, {"x[i] = t[i + 1] / 2;"}), stays);
  EXPECT_EQ(arrays_left({"t[i] = 1 / (1 + x[i]);"}, {"A[0][i] = A[0][i - 1] / 2 + t[i];"}), stays);
  EXPECT_TRUE(temporaries_of("double t[n], s = 0; for (int i = 0; i < n; i++) {"
                             "  s = s / 2 + x[i]; t[i] = s; A[0][i] = t[i] * t[i]; }")
                  .contains("t"));
  EXPECT_TRUE(temporaries_of("double t[2][n]; for (int k = 0; k < n; k++) for (int i = 0; i < n; i++) {"
                             "  if (k > 0 && i < n - 1) x[i] += t[(k - 1) % 2][i + 1]; t[k % 2][i] = x[i]; }")
                  .contains("t"));
}

TEST(LocalArrays, StayIfAReadHasSeveralSources) {
  const Ranks stays{{"t", 1}};
  EXPECT_EQ(arrays_left({"t[i] = x[i]; if (x[i] > 0.5) t[i] = 0;"}, {"A[0][i] += t[i];"}), stays);
  EXPECT_EQ(arrays_left({"if (i > 0) t[i] = t[i - 1] + x[i]; else t[i] = 0;"}, {"A[0][i] += t[i];"}), stays);
  EXPECT_EQ(arrays_left({"t[i] = 0;"}, {"t[i] = x[i];", "A[0][i] += t[i + 1];"}), stays);
}

TEST(LocalArrays, StayIfTheySaveWork) {
  const Ranks stays{{"t", 1}};
  EXPECT_EQ(arrays_left({"t[i] = x[i] + 1;"}, {"for (int j = 0; j < n; j++) A[i][j] += t[j];"}), stays);
  EXPECT_EQ(arrays_left({"t[i] = 1 / (1 + 1 / x[i]);"}, {"A[0][i] += t[i - 1] + t[i] + t[i + 1];"}), stays);
  EXPECT_EQ(arrays_left({"t[i] = exp(x[i]);"}, {"A[0][i] += t[i] - t[i + 1];"}), stays);
  EXPECT_EQ(arrays_left({"t[i] = B[i][0];"}, {"A[0][i] += t[i - 1] + t[i] + t[i + 1];", "A[1][i] += t[i];"}), stays);
}

TEST(Expansion, EachWebFollowsItsOwnLoop) {
  EXPECT_EQ(temporaries_of_sample("algorithms/exponential_blur"), (Ranks{{"state", 1}, {"state_2", 1}}));
  EXPECT_EQ(temporaries_of_sample("algorithms/attention"), (Ranks{{"score", 2}, {"top", 1}, {"total", 1}}));
  EXPECT_EQ(temporaries_of_sample("algorithms/change_basis"), (Ranks{{"scratch_2", 3}}));
}

TEST(Expansion, NeverFollowsTime) {
  EXPECT_EQ(temporaries_of_sample("algorithms/conjugate_gradient"),
            (Ranks{{"Ap", 1}, {"length", 0}, {"next", 0}, {"p", 1}, {"pAp", 0}, {"r", 1}, {"rr", 0}}));
  EXPECT_EQ(temporaries_of("for (int t = 0; t < n; t++) {"
                           "  for (int i = 0; i < n; i++) for (int j = 0; j < n; j++) B[i][j] = A[j][i] + x[t];"
                           "  for (int i = 0; i < n; i++) for (int j = 0; j < n; j++) A[i][j] = B[i][j]; }"),
            Ranks{});
}

TEST(Expansion, CanBeForbidden) {
  EXPECT_EQ(temporaries(prepared(TestNest::sample("algorithms/attention"), FloatMode::relaxed, false)),
            (Ranks{{"score", 1}, {"top", 0}, {"total", 0}}));
}

TEST(Pieces, AWrapAroundBecomesPlainSubscripts) {
  const Program program = prepared(TestNest::sample("language/periodic"));
  EXPECT_EQ(program.statements.size(), 7U);  // 3 x 2, and the copy
  for (const Statement& statement : program.statements) {
    for (const Access& access : statement.accesses) EXPECT_EQ(access.relation.n_basic_map(), 1U) << access.relation;
  }
}

TEST(Pieces, TooManyLeaveTheInteriorAndItsFaces) {
  const TestNest nest(
      "void f(int n, double u[n][n][n], const double v[n][n][n]) {"
      "  for (int z = 0; z < n; z++) for (int y = 0; y < n; y++) for (int x = 0; x < n; x++)"
      "    u[z][y][x] = v[(z + 1) % n][y][x] + v[(z + n - 1) % n][y][x] + v[z][(y + 1) % n][x] +"
      "                 v[z][(y + n - 1) % n][x] + v[z][y][(x + 1) % n] + v[z][y][(x + n - 1) % n]; }");
  const Program program = prepared(nest);
  ASSERT_EQ(program.statements.size(), 7U);
  EXPECT_TRUE(program.statements[0].domain.is_equal(
      isl::set(program.isl->get(), "[n] -> { S0[z, y, x] : 0 < z, y, x < n - 1 and n >= 6 }")));
  EXPECT_EQ(disagreement(nest, {"n=6", "n=4", "n=1"}), "");
}

Reduction reduction_in(const std::string& type, const std::string& statement, FloatMode mode = FloatMode::relaxed) {
  const Program program =
      prepared(TestNest("#include <math.h>\nstatic int least(int p, int q) { if (q < p) return q; return p; }\n"
                        "void f(int n, " +
                        type + " *c, " + type +
                        " v[n], long w[n], double d[n]) {"
                        "  for (int i = 0; i < n; i++) { " +
                        statement + " } }"),
               mode);
  return program.accumulations.empty() ? Reduction::none : program.accumulations[0].operation;
}

TEST(Accumulations, AreFoundInEachWayOfWritingThem) {
  EXPECT_EQ(reduction_in("double", "*c = v[i] + *c - d[i];"), Reduction::sum);
  EXPECT_EQ(reduction_in("float", "if (v[i] > 0) *c += d[i];"), Reduction::sum);
  EXPECT_EQ(reduction_in("double", "double old = *c; *c = fma(v[i], d[i], old);"), Reduction::sum);
  EXPECT_EQ(reduction_in("unsigned char", "*c += w[i];", FloatMode::strict), Reduction::sum);
  EXPECT_EQ(reduction_in("double", "*c *= v[i];"), Reduction::product);
  EXPECT_EQ(reduction_in("short", "*c &= v[i];"), Reduction::bit_and);
  EXPECT_EQ(reduction_in("int", "*c |= v[i];"), Reduction::bit_or);
  EXPECT_EQ(reduction_in("int", "*c ^= v[i];"), Reduction::bit_xor);
  EXPECT_EQ(reduction_in("int", "*c = least(least(*c, v[i] + 1), -v[i]);"), Reduction::min);
  EXPECT_EQ(reduction_in("int", "int t = v[i] * 2; if (t < *c) *c = t;"), Reduction::min);
  EXPECT_EQ(reduction_in("short", "if (*c <= v[i]) *c = v[i];"), Reduction::max);
  EXPECT_EQ(reduction_in("long", "*c = *c > v[i] ? *c : v[i];"), Reduction::max);
  EXPECT_EQ(reduction_in("float", "*c = fmax(*c, v[i]);"), Reduction::max);
}

TEST(Accumulations, NotWhereTheOrderMatters) {
  EXPECT_EQ(reduction_in("double", "*c += v[i];", FloatMode::strict), Reduction::none);
  EXPECT_EQ(reduction_in("double", "*c = fmin(*c, v[i]);", FloatMode::strict), Reduction::none);
  EXPECT_EQ(reduction_in("double", "if (v[i] < *c) *c = v[i];"), Reduction::none);
  EXPECT_EQ(reduction_in("double", "*c = v[i] - *c;"), Reduction::none);
  EXPECT_EQ(reduction_in("double", "*c = *c * 2 + v[i];"), Reduction::none);
  EXPECT_EQ(reduction_in("double", "*c = (float)(*c + v[i]);"), Reduction::none);
  EXPECT_EQ(reduction_in("int", "*c += d[i];"), Reduction::none);
  EXPECT_EQ(reduction_in("int", "*c += *c * v[i];"), Reduction::none);
  EXPECT_EQ(reduction_in("int", "*c += c[i];"), Reduction::none);
  EXPECT_EQ(reduction_in("int", "*c = (short)*c + v[i];"), Reduction::none);
  EXPECT_EQ(reduction_in("int", "if (*c < 100) *c += v[i];"), Reduction::none);
  EXPECT_EQ(reduction_in("int", "if (w[i] < *c) *c = w[i];"), Reduction::none);
  EXPECT_EQ(reduction_in("int", "*c = (unsigned)*c < (unsigned)v[i] ? *c : v[i];"), Reduction::none);
  EXPECT_EQ(reduction_in("int", "int old = *c; *c = old + v[i]; v[i] = old;"), Reduction::none);
  EXPECT_EQ(reduction_in("_Bool", "*c -= v[i];"), Reduction::none);
}

TEST(Accumulations, NotWhereALocalLosesTheCellsValue) {
  const TestNest nest(
      "void f(int n, int c[n], int v[n]) { int t[n]; for (int i = 0; i < n; i++) {"
      "  int a = c[0] + v[i]; if (i > 0) a = v[i]; t[i] = a + 1; if (i > 0) c[0] = t[i]; } }");
  EXPECT_TRUE(prepared(nest).accumulations.empty());
}

}  // namespace
}  // namespace loopcast::testing
