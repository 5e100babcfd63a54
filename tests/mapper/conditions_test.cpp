// Each of the paper's conditions by itself, in the integer programme for one row. The comments work out the answers
// for a row a * i + b * j.

#include "mapper/dependences/dependences.hpp"
#include "mapper/ilp/row_problem.hpp"
#include "tests/mapper/support.hpp"

namespace loopcast::testing {
namespace {

const Matrix any_direction{{1, 0}, {0, 1}};

/// One statement in the loops i and j.
ReadNest square(const std::string& statement) {
  return ReadNest(R"(void f(int n, double A[n + 4][n + 4], double B[2 * n + 4][n + 4], double x[2 * n + 4]) {
    for (int i = 2; i < n; i++) for (int j = 2; j < n; j++) )" +
                  statement + "}");
}

std::vector<DependencePolyhedron> polyhedra(const ReadNest& nest, Dependence::Kind kind) {
  std::vector<DependencePolyhedron> all;
  for (const Dependence& dependence : find_dependences(nest.program)) {
    if (dependence.kind == kind) std::ranges::move(polyhedra_of(dependence.pairs, 1), std::back_inserter(all));
  }
  EXPECT_FALSE(all.empty());
  return all;
}

void require_flows_forward(RowProblem& problem, const ReadNest& nest, double weight = 1) {
  for (const DependencePolyhedron& flow : polyhedra(nest, Dependence::Kind::flow))
    problem.require_forward(flow, weight);
}

void prefer_aligned(RowProblem& problem, const ReadNest& nest, AccessId access, const AlignmentWeights& weights = {}) {
  problem.prefer_aligned(access, SubscriptTable(nest.program)[access], weights);
}

TEST(VertexConditions, ForceASkew) {
  // The distance (1, -1) needs a - b >= 0, so b = 1 needs a = 1.
  const ReadNest nest = square("A[i][j] = A[i - 1][j + 1];");
  RowProblem problem(nest.program, {0}, false);
  require_flows_forward(problem, nest);
  problem.require_growth(0, {0, 1});
  EXPECT_EQ(nest.show(0, problem.solve().value().statements[0]), "i + j");
}

TEST(VertexConditions, RuleOutARowThatRunsBackward) {
  const ReadNest nest = square("A[i][j] = A[i][j - 1];");
  RowProblem problem(nest.program, {0}, false);
  require_flows_forward(problem, nest);
  problem.require_growth(0, {0, -1});
  EXPECT_FALSE(problem.solve().has_value());
}

TEST(VertexConditions, ShiftAStatementByASize) {
  // S1[i] reads what S0[n - 1 - i] wrote. With both placed by i, the distance 2i - n + 1 + shift is least at i = 0.
  const ReadNest nest(R"(void f(int n, double x[n], double y[n]) {
    for (int i = 0; i < n; i++) x[i] = 1;
    for (int i = 0; i < n; i++) y[i] = x[n - 1 - i]; })");
  RowProblem problem(nest.program, {0, 1}, false);
  require_flows_forward(problem, nest);
  problem.fix_statement(0, {{1}, {0}, 0});
  problem.fix_coefficient(1, 0, 1, 1);
  EXPECT_EQ(nest.show(1, problem.solve().value().statements[1]), "i + n - 1");
}

TEST(RankCondition, LiftsARowThatWouldBeZero) {
  const ReadNest nest = square("A[i][j] = 0;");
  RowProblem problem(nest.program, {0}, false);
  EXPECT_EQ(nest.show(0, problem.solve().value().statements[0]), "0");
  problem.require_rank(0, null_space({{1, 0}}, 2));
  EXPECT_EQ(nest.show(0, problem.solve().value().statements[0]), "j");
}

TEST(RankCondition, LeavesTheSignToTheSolver) {
  // With a = 0, the distance (1, -1) allows only b <= 0.
  const ReadNest nest = square("A[i][j] = A[i - 1][j + 1];");
  RowProblem problem(nest.program, {0}, false);
  require_flows_forward(problem, nest);
  problem.fix_coefficient(0, 0, 0, 0);
  problem.require_rank(0, any_direction);
  EXPECT_EQ(nest.show(0, problem.solve().value().statements[0]), "-j");
}

TEST(TimeLocality, KeepsAFlowWithinOneValueOfTheRow) {
  // The distance (1, 0) costs a, so j is free and i is not.
  const ReadNest nest = square("A[i][j] = A[i - 1][j];");
  for (const auto& [weight, expected] : {std::pair(0.0, "i"), std::pair(1.0, "j")}) {
    RowProblem problem(nest.program, {0}, false);
    require_flows_forward(problem, nest, weight);
    problem.require_rank(0, any_direction);
    EXPECT_EQ(nest.show(0, problem.solve().value().statements[0]), expected);
  }
}

TEST(TimeLocality, KeepsTheReadsOfAnElementTogether) {
  // x[i + j] is read again at the distance (1, -1), which costs |a - b|.
  const ReadNest nest = square("A[i][j] = x[i + j];");
  RowProblem problem(nest.program, {0}, false);
  for (const DependencePolyhedron& reuse : polyhedra(nest, Dependence::Kind::input)) problem.prefer_close(reuse, 1);
  problem.require_rank(0, any_direction);
  EXPECT_EQ(nest.show(0, problem.solve().value().statements[0]), "i + j");
}

TEST(TimeLocality, LetsAnInDependenceRunBackward) {
  const ReadNest nest = square("A[i][j] = x[i];");
  RowProblem problem(nest.program, {0}, false);
  for (const DependencePolyhedron& reuse : polyhedra(nest, Dependence::Kind::input)) problem.prefer_close(reuse, 1);
  problem.require_growth(0, {0, -1});
  EXPECT_EQ(nest.show(0, problem.solve().value().statements[0]), "-j");
}

/// The allocation of B when the operations are placed by i and `reference` is aligned.
std::string allocation_for(const std::string& reference) {
  const ReadNest nest = square("A[i][j] = " + reference + ";");
  RowProblem problem(nest.program, {0}, true);
  problem.fix_statement(0, {{1, 0}, {0}, 0});
  prefer_aligned(problem, nest, nest.access(0, reference));
  return nest.show(problem.solve().value().arrays[nest.variable("B")]);
}

TEST(Alignment, TheFSlackFindsTheDimension) {
  EXPECT_EQ(allocation_for("B[i][j]"), "r");
  EXPECT_EQ(allocation_for("B[j][i]"), "c");
  EXPECT_EQ(allocation_for("B[i + j][j]"), "r - c");
}

TEST(Alignment, TheGSlackFindsTheMultipleOfASize) {
  EXPECT_EQ(allocation_for("B[i + n][j]"), "r - n");
}

TEST(Alignment, TheSmallFSlackFindsTheConstant) {
  EXPECT_EQ(allocation_for("B[i + 2][j]"), "r - 2");
}

TEST(Alignment, EachSlackHasItsOwnWeight) {
  // The two reads want the allocations r - n and r - 2. The G part goes to one, and the f part to the other.
  const ReadNest nest = square("A[i][j] = B[i + n][j] + B[i + 2][j];");
  const auto solved = [&](const AlignmentWeights& first, const AlignmentWeights& second) {
    RowProblem problem(nest.program, {0}, true);
    problem.fix_statement(0, {{1, 0}, {0}, 0});
    prefer_aligned(problem, nest, nest.access(0, "B[i + n][j]"), first);
    prefer_aligned(problem, nest, nest.access(0, "B[i + 2][j]"), second);
    return nest.show(problem.solve().value().arrays[nest.variable("B")]);
  };
  EXPECT_EQ(solved({100, 2, 1}, {100, 1, 2}), "r - n - 2");
  EXPECT_EQ(solved({100, 1, 2}, {100, 2, 1}), "r");
}

TEST(SpaceLocality, HoldsTheRowConstantAlongARowOfTheArray) {
  const ReadNest nest = square("A[j][i] = 0;");
  RowProblem problem(nest.program, {0}, false);
  problem.require_rank(0, any_direction);
  EXPECT_EQ(nest.show(0, problem.solve().value().statements[0]), "i");
  problem.prefer_constant_along(0, {{1, 0}}, 1);
  EXPECT_EQ(nest.show(0, problem.solve().value().statements[0]), "j");
}

TEST(RankConditionOnArrays, SpreadsAnArrayThatNoOperationFollows) {
  const ReadNest nest = square("A[i][j] = x[j];");
  for (const auto& [must_spread, expected] : {std::pair(false, "0"), std::pair(true, "r")}) {
    RowProblem problem(nest.program, {0}, true);
    problem.fix_statement(0, {{1, 0}, {0}, 0});
    prefer_aligned(problem, nest, nest.access(0, "x[j]"));
    problem.limit_array(nest.variable("x"), {0}, must_spread);
    EXPECT_EQ(nest.show(problem.solve().value().arrays[nest.variable("x")]), expected);
  }
}

TEST(IntegerProgram, DoesNotSettleForAFraction) {
  // The relaxation's answer to 2x + 2y >= 3 is x = 1.5.
  IntegerProgram problem;
  const int x = problem.add_unknown(0, 10);
  const int y = problem.add_unknown(0, 10);
  problem.require_at_least({{x, 2}, {y, 2}}, 3);
  problem.add_cost({{x, 2}, {y, 3}}, 1);
  EXPECT_EQ(problem.solve(), (Vector{2, 0}));
  problem.require_equal({{x, 2}, {y, 2}}, 3);
  EXPECT_FALSE(problem.solve().has_value());
}

}  // namespace
}  // namespace loopcast::testing
