// What a plan may pay for little memory, and what planning may cost.

#include <fmt/format.h>

#include "mapper/ilp/integer_program.hpp"
#include "support/budget.hpp"
#include "tests/mapper/planned.hpp"

namespace loopcast::testing {
namespace {

/// A scalar that passes from each element to the next, so a plan that halves the memory is several times slower.
const TestNest& carried_scalar() {
  static const TestNest nest(R"(void f(int n, int mode, double a[n][n], double b[n][n]) {
    double last = 0;
    for (int y = 0; y < n; y++)
      for (int x = 0; x < n; x++) { last = last / 2 + a[y][x] + mode * a[x][y]; b[y][x] *= last; }
  })");
  return nest;
}

Choice choice_for(const TestNest& nest, const std::string& line, int ranks, const Settings& settings = {}) {
  const BoundProgram call = nest.bind(line);
  return with_all_costs(Planner(call.program, ranks, settings).choose(call.sizes));
}

double slowdown_of(const Choice& choice) {
  return choice.best().seconds() / std::ranges::min(choice.candidates, {}, &Candidate::seconds).seconds();
}

TEST(Thrift, CostsAtMostHalfAsMuchTimeAgainWhileTheDataFits) {
  const Choice choice = choice_for(carried_scalar(), "n=4000 mode=1", 2);
  EXPECT_LT(std::ranges::min(choice.candidates, {}, &Candidate::peak_bytes).peak_bytes(),
            0.6 * choice.best().peak_bytes());
  EXPECT_LE(slowdown_of(choice), 1.5);
}

TEST(Thrift, IsWorthAnyTimeUnderACapOrOnHostsThatAreTooSmall) {
  constexpr std::int64_t bytes = 240 << 20;  // the arrays take 244 MiB
  for (const Settings& settings : {Settings{.memory_cap = bytes}, Settings{.host = {bytes, 1}}}) {
    const Choice choice = choice_for(carried_scalar(), "n=4000 mode=1", 2, settings);
    EXPECT_GT(slowdown_of(choice), 1.5);
    EXPECT_LT(choice.best().peak_bytes(), 0.6 * bytes);
  }
}

TEST(Search, BuildsThePapersFormOnlyWhereItCouldWin) {
  const auto has_papers_form = [](const std::string& line, int ranks) {
    return std::ranges::any_of(choice_for(TestNest::sample("algorithms/gauss_seidel"), line, ranks).candidates,
                               [](const Candidate& each) { return !each.plan->mapping.schedule.empty(); });
  };
  EXPECT_FALSE(has_papers_form("n=4000 sweeps=10 omega=1.5", 2));
  EXPECT_TRUE(has_papers_form("n=4000 sweeps=10 omega=1.5", 64));
}

TEST(Cost, CountsEachValueOfAStatementOnce) {
  const auto seconds = [](const std::string& body) {
    const TestNest nest(
        "#include <math.h>\nvoid f(int n, double c, double x[n], double y[n]) { for (int i = 0; i < n; i++) { double v "
        "= x[i];" +
        body + "} }");
    return Planned(nest, "n=10000 c=2", 1).cost.seconds;
  };
  const double once = seconds("double r = sqrt(v); y[i] = c * r * r;");
  EXPECT_DOUBLE_EQ(seconds("y[i] = sqrt(c) / 3 * sqrt(v) * sqrt(v);"), once);
  EXPECT_GT(seconds("y[i] = c * sqrt(v) * cbrt(v);"), once);
}

TEST(Budgets, NestAndBoundBothSolvers) {
  IntegerProgram problem;
  const int unknown = problem.add_unknown(0, 9);
  problem.require_at_least({{unknown, 2}}, 3);
  problem.add_cost({{unknown, 1}}, 1);
  const IslContext context;
  const Budget outer(5000);
  {
    const Budget inner(1'000'000);
    EXPECT_EQ(problem.solve(), std::vector<std::int64_t>{2});
    EXPECT_GT(inner.spent(), 0);
    EXPECT_EQ(Budget::grant(1'000'000), 5000 - inner.spent());
    const IslBudget budget(context.get(), 1'000'000);
    for (int k = 0; k < 5000; ++k) isl_val_free(isl_val_zero(context.get().get()));
    EXPECT_TRUE(budget.is_spent());
  }
  EXPECT_EQ(problem.solve(), std::nullopt);
}

// Each statement adds unknowns to the integer programmes, which then need thousands of long iterations.
TEST(Budgets, LeaveAPlanForAHundredUpdatesInOneLoop) {
  std::string text = "void f(int n, double a[10][n][n]) { for (int i = 1; i < n; i++) for (int j = 1; j < n; j++) {";
  for (int k = 0; k < 100; ++k)
    text += fmt::format("a[{}][i][j] += a[{}][i - {}][j - {}];", k * 7 % 10, k / 3 % 10, k % 2, k % 3 / 2);
  const Budget all(std::uint64_t{1} << 40);
  const Choice choice = choice_for(TestNest(text + "} }"), "n=300", 2);
  EXPECT_GT(choice.best().cost.sequential_instances, 0);
  EXPECT_GT(all.spent(), isl_budget);
  EXPECT_LE(all.spent(), 12 * isl_budget);
}

// There are 10^12 tiles in a step, so this ends only if none is visited one by one.
TEST(Budgets, HoldForAnyNumberOfTiles) {
  const Choice choice =
      choice_for(TestNest::sample("algorithms/lu"), "n=4000000", 4, {.grid_dims = 2, .block = 2, .grid = {2, 2}});
  const auto is_cyclic = [](const Candidate& candidate) { return candidate.plan->grid.block == 2; };
  const auto cyclic = std::ranges::find_if(choice.candidates, is_cyclic);
  ASSERT_NE(cyclic, choice.candidates.end());
  EXPECT_NEAR(cyclic->cost.sequential_instances / (4e6 * 4e6 * 4e6 / 3), 1, 0.1);
}

}  // namespace
}  // namespace loopcast::testing
