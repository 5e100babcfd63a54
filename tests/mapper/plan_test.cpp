// Who computes, what moves and what each rank holds.

#include <fmt/format.h>

#include <nlohmann/json.hpp>
#include <random>

#include "mapper/comm/interior.hpp"
#include "mapper/comm/pattern.hpp"
#include "mapper/driver/preview.hpp"
#include "mapper/explain/explain.hpp"
#include "support/refusal.hpp"
#include "tests/mapper/planned.hpp"

namespace loopcast::testing {
namespace {

using ::testing::Each;
using ::testing::ElementsAre;
using ::testing::HasSubstr;
using ::testing::UnorderedElementsAre;

/// The exchanges as "kind of array".
std::set<std::string> exchanges_of(const Planned& planned) {
  std::set<std::string> found;
  const nlohmann::json account = nlohmann::json::parse(explain(planned.choice).json);
  for (const nlohmann::json& exchange : account.at("exchanges")) {
    found.insert(exchange.at("kind").get<std::string>() + " of " + exchange.at("array").get<std::string>());
  }
  return found;
}

TEST(Plan, AThreePointStencilTalksOnlyToNeighbours) {
  const TestNest nest(R"(void f(int n, double v[n], const double u[n]) {
    for (int i = 1; i < n - 1; i++) v[i] = u[i - 1] + u[i] + u[i + 1]; })");
  const Planned planned(nest, "n=18", 4, {.candidate = 1});
  EXPECT_THAT(planned.each(&Cost::Rank::instances), Each(4));
  EXPECT_THAT(planned.each(&Cost::Rank::bytes_received), ElementsAre(8, 16, 16, 8));
  EXPECT_THAT(planned.held("u"), ElementsAre(5, 4, 4, 5));
  EXPECT_THAT(exchanges_of(planned), ElementsAre("shift of u"));
}

TEST(Plan, IndependentRowsExchangeNothing) {
  const TestNest nest(R"(void f(int n, double A[n][n]) {
    for (int i = 0; i < n; i++) for (int j = 1; j < n; j++) A[i][j] += A[i][j - 1]; })");
  const Planned planned(nest, "n=700", 7);
  EXPECT_THAT(planned.each(&Cost::Rank::instances), Each(100 * 699));
  EXPECT_THAT(planned.each(&Cost::Rank::bytes_received), Each(0));
  EXPECT_THAT(planned.held("A"), Each(100 * 700));
}

TEST(Plan, AProductOnASquareGridFetchesARowAndAColumnOfBlocks) {
  const Planned planned(TestNest::sample("algorithms/matmul"), "m=2048 n=2048 p=2048 alpha=1", 4, {.grid_dims = 2});
  EXPECT_THAT(planned.plan.grid.parts, ElementsAre(2, 2));
  for (const std::string name : {"A", "B", "C"}) EXPECT_THAT(planned.held(name), Each(1024 * 1024)) << name;
  EXPECT_THAT(planned.each(&Cost::Rank::bytes_received), Each(2 * 1024 * 1024 * 8));
  EXPECT_THAT(exchanges_of(planned), ElementsAre("broadcast of A", "broadcast of B"));
}

TEST(Plan, ALongSumIsSpreadUnlessItsOrderIsStrict) {
  const TestNest nest("void f(int n, double s[1], const double x[n]) { for (int i = 0; i < n; i++) s[0] += x[i]; }");
  const Planned relaxed(nest, "n=4194304", 4);
  EXPECT_THAT(relaxed.each(&Cost::Rank::instances), Each(1048576));
  EXPECT_THAT(relaxed.each(&Cost::Rank::bytes_received), UnorderedElementsAre(8, 0, 0, 0)) << "the sum of a collective";
  EXPECT_THAT(exchanges_of(relaxed), ElementsAre("reduce of s"));
  EXPECT_NEAR(Planned(nest, "n=4194304", 4, {.float_mode = FloatMode::strict}).critical_path(), 4, 1e-6);
}

TEST(Plan, ATranspositionIsAnAllToAll) {
  const Planned planned(TestNest::sample("algorithms/symmetrise"), "n=512", 4, {.grid_dims = 1, .candidate = 1});
  EXPECT_THAT(planned.each(&Cost::Rank::bytes_received), Each(3 * 128 * 128 * 8));
  EXPECT_THAT(exchanges_of(planned), ElementsAre("all-to-all of A"));
}

TEST(Plan, AShallowerLoopIsSpreadToo) {
  const TestNest nest(R"(void f(int n, double A[n][4], double x[n]) {
    for (int i = 0; i < n; i++) for (int j = 0; j < 4; j++) A[i][j] = 1;
    for (int i = 0; i < n; i++) x[i] = 2; })");
  const Planned planned(nest, "n=1048576", 4);
  EXPECT_THAT(planned.each(&Cost::Rank::instances), Each(5 * 262144));
  EXPECT_THAT(planned.held("x"), Each(262144));
}

TEST(Plan, ATriangleIsDealtOutCyclically) {
  const Planned planned(TestNest::sample("algorithms/lu"), "n=6000", 3);
  EXPECT_GT(planned.plan.grid.block, 0);
  EXPECT_LT(planned.imbalance(), 1.15);
}

TEST(Plan, ARecurrenceInBothDirectionsIsAPipeline) {
  const Planned planned(TestNest::sample("algorithms/edit_distance"), "m=12000 n=12000", 4);
  EXPECT_THAT(planned.plan.form(), HasSubstr("pipelined"));
  EXPECT_NEAR(planned.critical_path(), (75.0 + 3) / 75, 0.005) << "75 steps of 160 rows, and 3 to fill the pipeline";
}

TEST(Plan, ATallProductIsNotLaidOutLikeASquareOne) {
  const TestNest nest = TestNest::sample("algorithms/matmul");
  EXPECT_THAT(Planned(nest, "m=100000 n=32 p=32 alpha=1", 4).plan.form(), HasSubstr("by (row)"));
  EXPECT_THAT(Planned(nest, "m=32 n=100000 p=32 alpha=1", 4).plan.form(), HasSubstr("by (col)"));
}

TEST(Plan, ATinyProblemStaysOnOneRank) {
  const Planned planned(TestNest::sample("algorithms/lu"), "n=12", 4);
  EXPECT_THAT(planned.held("A"), ElementsAre(144, 0, 0, 0));
  EXPECT_THAT(planned.each(&Cost::Rank::bytes_received), Each(0));
}

TEST(Plan, AMemoryCapRulesOutPlansOrAllOfThem) {
  // In strict mode nothing can share this sum, but its data can still be spread.
  const TestNest nest("void f(int n, double s[1], const double x[n]) { for (int i = 0; i < n; i++) s[0] += x[i]; }");
  const auto peak = [&](std::int64_t cap) {
    return Planned(nest, "n=1000000", 4, {.float_mode = FloatMode::strict, .memory_cap = cap})
        .cost.most(&Cost::Rank::peak_bytes);
  };
  EXPECT_GT(peak(0), 8e6);
  EXPECT_LT(peak(4'000'000), 2.1e6);
  EXPECT_THAT([&] { peak(1'000'000); }, ::testing::ThrowsMessage<Refusal>(HasSubstr("memory cap")));
}

/// The first candidate whose form has these words.
Settings forcing(const TestNest& nest, const std::string& call, int ranks, const std::string& words,
                 Settings settings = {}) {
  const Planned free(nest, call, ranks, settings);
  const auto matches = [&](const Candidate& each) { return each.plan->form().find(words) != std::string::npos; };
  settings.candidate =
      static_cast<int>(std::ranges::find_if(free.choice.candidates, matches) - free.choice.candidates.begin());
  return settings;
}

TEST(Plan, SweepsInTwoDirectionsRedistributeWhereAPipelineIsSlowToFill) {
  const TestNest nest = TestNest::sample("algorithms/alternating_directions");
  const std::string call = "steps=4 n=1024 r=0.4";
  EXPECT_THAT(Planned(nest, call, 4).plan.form(), HasSubstr("pipelined"));
  const Planned apart(nest, call, 4, forcing(nest, call, 4, "redistributing"));
  EXPECT_TRUE(std::ranges::all_of(apart.plan.stages,
                                  [](const Stage& stage) { return !stage.pipeline() || stage.depth() == 1; }));
  EXPECT_TRUE(exchanges_of(apart).contains("all-to-all of u"));
  EXPECT_LT(apart.critical_path(), 1.02);
  const Settings slow_arithmetic{.grid_dims = 1, .machine = {.arithmetic_rate = 1e8}};
  EXPECT_THAT(Planned(nest, "steps=4 n=256 r=0.4", 8, slow_arithmetic).plan.form(), HasSubstr("redistributing"));
}

TEST(Plan, BlocksOfEqualWorkAreLongerWhereATriangleIsThin) {
  const TestNest nest(R"(void f(int n, double A[n][n]) {
    for (int i = 0; i < n; i++) for (int j = 0; j < i; j++) A[i][j] *= 2; })");
  const Planned planned(nest, "n=900", 3, forcing(nest, "n=900", 3, "(i) on 3 ranks, in blocks of equal work"));
  EXPECT_LT(planned.imbalance(), 1.01);
  // The cuts are at 900 times the roots of a third and of two thirds.
  const auto rows = [](double count) {
    return ::testing::AllOf(::testing::Gt(900 * (count - 3)), ::testing::Lt(900 * (count + 3)));
  };
  EXPECT_THAT(planned.held("A"), ElementsAre(rows(520), rows(215), rows(165)));

  const Placement shifted =
      place(planned.plan, planned.choice.workload, {{even_share / 2, even_share, 3 * even_share / 2}});
  const Cost cost =
      estimate(planned.plan, shifted, planned.choice.workload, 3, planned.choice.machine, Precision::close);
  EXPECT_NEAR(cost.ranks[2].instances / cost.ranks[0].instances, 3, 0.05) << "shares are of the work";
  EXPECT_NEAR(static_cast<double>(shifted.shares[0][0]) / even_share, 0.5, 0.01);
}

TEST(Plan, SweepsInPlaceFillTheirPipelineOnlyOnce) {
  const Planned planned(TestNest::sample("algorithms/gauss_seidel"), "sweeps=40 n=4800 omega=1.3", 4, {.grid_dims = 1});
  ASSERT_EQ(planned.plan.stages.size(), 1U);
  EXPECT_EQ(planned.plan.stages[0].depth(), 1) << planned.plan.form();
  EXPECT_LT(planned.critical_path(), 1.15);
  EXPECT_THAT(planned.held("u"), Each(1200 * 4800));
  EXPECT_LT(planned.cost.most(&Cost::Rank::peak_bytes), 1.1 * 2 * 8 * 1200 * 4800) << "it is skewed within its margins";
  EXPECT_THAT(exchanges_of(planned), ElementsAre("shift of f", "shift of u"));
}

TEST(Plan, BlocksAreSkewedOnlyWithinTheirMargins) {
  const auto sweeps = [](const std::string& time) {
    return TestNest("void f(int first, int steps, int n, double u[n][n]) { for (" + time + R"()
      for (int y = 1; y < n - 1; y++) for (int x = 1; x < n - 1; x++)
        u[y][x] = (u[y - 1][x] + u[y + 1][x] + u[y][x - 1] + u[y][x + 1]) / 4; })");
  };
  const auto depth = [](const Choice& choice) { return choice.best().plan->stages[0].depth(); };
  for (const std::string time : {"int t = 1000; t < 1000 + steps; t++", "int t = steps; t > 0; t--"}) {
    const TestNest nest = sweeps(time);
    const BoundProgram few = nest.bind("first=0 steps=100 n=2400");
    Planner planner(few.program, 2, {});
    const Choice choice = planner.choose(few.sizes);
    EXPECT_EQ(depth(choice), 1) << time;
    EXPECT_EQ(choice.best().cost.buffer_bytes, 0) << time;
    EXPECT_NE(planner.choose(nest.bind("first=0 steps=1500 n=2400").sizes).reason, "similar sizes have it already");
  }
  EXPECT_EQ(depth(Planned(sweeps("int t = first; t < first + steps; t++"), "first=0 steps=100 n=2400", 2).choice), 2);
}

TEST(Plan, WorkOnTheResultsOfAPipelineJoinsItsTiles) {
  const Planned planned(TestNest::sample("algorithms/exponential_blur"), "h=6000 w=8000 keep=0.7", 2);
  EXPECT_TRUE(planned.plan.stages.back().pipeline());
  EXPECT_EQ(planned.plan.stages.back().instances.size(), 5U);
}

TEST(Plan, SweepsDownAndUpShareALoopOnceTheyOutgrowTheCache) {
  const TestNest nest = TestNest::sample("algorithms/alternating_directions");
  const auto delays = [&](const std::string& call, int ranks) {
    const Planned planned(nest, call, ranks, forcing(nest, call, ranks, "by (x)", {.grid_dims = 1}));
    std::vector<int> found;
    for (const LoweredStage& stage : planned.plan.lowered.stages) {
      if (stage.delay > 0) found.push_back(stage.delay);
    }
    return found;
  };
  EXPECT_THAT(delays("steps=20 n=2400 r=0.4", 2), ElementsAre(1, 2));
  EXPECT_THAT(delays("steps=20 n=4800 r=0.4", 4), ElementsAre(3, 6));
  EXPECT_THAT(delays("steps=20 n=600 r=0.4", 2), ElementsAre());
}

TEST(Plan, AStatementOnTheDiagonalDoesNotDecideTheAllocation) {
  const TestNest nest(R"(void f(int n, int t[n][n], const char s[n]) {
    for (int i = n - 1; i >= 0; i--) for (int j = i + 1; j < n; j++) {
      if (t[i][j - 1] > t[i][j]) t[i][j] = t[i][j - 1];
      if (t[i + 1][j] > t[i][j]) t[i][j] = t[i + 1][j];
      if (i < j - 1) {
        if (t[i + 1][j - 1] + (s[i] + s[j] == 3) > t[i][j]) t[i][j] = t[i + 1][j - 1] + (s[i] + s[j] == 3);
      } else if (t[i + 1][j - 1] > t[i][j]) t[i][j] = t[i + 1][j - 1];
      for (int k = i + 1; k < j; k++) if (t[i][k] + t[k + 1][j] > t[i][j]) t[i][j] = t[i][k] + t[k + 1][j];
    } })");
  const Planned planned(nest, "n=3000", 2);
  EXPECT_THAT(planned.plan.form(), HasSubstr("pipelined"));
  EXPECT_LT(planned.critical_path(), 1.4);
}

TEST(Plan, ShortRowsAreNotCut) {
  const TestNest nest(R"(void f(int m, int n, double X[m][n], double mean[n]) {
    for (int j = 0; j < n; j++) for (int i = 0; i < m; i++) mean[j] += X[i][j] / m;
    for (int i = 0; i < m; i++) for (int j = 0; j < n; j++) X[i][j] -= mean[j]; })");
  EXPECT_THAT(Planned(nest, "m=2000000 n=12", 2).plan.form(), HasSubstr("by (i)"));
}

TEST(Plan, AnIntervalProgrammeHoldsNoMoreThanItsShareOfTheTable) {
  const Planned planned(TestNest::sample("algorithms/cheapest_merge"), "n=20000", 8);
  EXPECT_LT(planned.cost.most(&Cost::Rank::peak_bytes), 1.25 * 2 * 4 * 20000.0 * 20000 / 8);
  EXPECT_LT(planned.critical_path(), 1.5);
}

TEST(Plan, PrivateScratchTakesOnlyWhatOneRoundNeeds) {
  const Planned planned(TestNest::sample("algorithms/attention"), "n=200000 d=128", 4);
  EXPECT_LT(planned.cost.most(&Cost::Rank::peak_bytes), (1.5 * 200000 * 128 * 4) + (64 << 20))
      << "a score for each pair would take 40 GB";
  EXPECT_LT(planned.critical_path(), 1.1);
}

TEST(Plan, SourcesProbesAndSumsLeaveAStencilItsDeepGhosts) {
  const TestNest nest = TestNest::sample("idioms/probed_stencil");
  const Planned planned(nest, "steps=64 n=4000", 2);
  EXPECT_THAT(planned.plan.form(), HasSubstr("deep ghosts, with reductions"));
  EXPECT_THAT(explain(planned.choice).text, HasSubstr("runs on [n_div_2]"));
}

TEST(Plan, ALineOfTheGridSharesAPanelByOneCollective) {
  const Planned planned(TestNest::sample("algorithms/matmul"), "m=2048 n=2048 p=2048 alpha=1", 16, {.grid_dims = 2});
  const Geometry geometry(planned.plan.lowered, planned.placement);
  CommunicationPattern pattern(geometry);
  std::map<std::string, GridDims> subcomms;
  for (int stage = 0; stage < std::ssize(planned.plan.stages); ++stage) {
    pattern.turn_to_step(stage, geometry.initial_values());
    pattern.turn_to_rank(5);
    const std::vector<Footprint>& footprints = planned.plan.lowered.stages[stage].footprints;
    for (int w = 0; w < std::ssize(footprints); ++w)
      subcomms[planned.plan.program().variables[footprints[w].variable].name] |= pattern.subcomm(w);
  }
  EXPECT_EQ(subcomms["A"], 0b10U) << "a row of the grid";
  EXPECT_EQ(subcomms["B"], 0b01U) << "a column";
  EXPECT_EQ(subcomms["C"], 0U);
}

TEST(Plan, TheInteriorOfAStencilIsSplitFromTheStripsThatNeedAHalo) {
  const TestNest nest(R"(void f(int n, double v[n], const double u[n]) {
    for (int i = 2; i < n - 2; i++) v[i] = u[i - 2] + u[i + 2]; })");
  const Planned planned(nest, "n=94", 3, {.candidate = 1});
  const Geometry geometry(planned.plan.lowered, planned.placement);
  const auto parts_of = [&](int rank) {
    TileSet whole;
    EXPECT_TRUE(geometry.locate(0, geometry.initial_values(), rank, whole));
    std::vector<std::optional<Region>> homes;
    for (const Distribution& distribution : planned.placement.homes) homes.push_back(distribution.home(rank));
    std::vector<Interval> parts;
    for (const TileSet& part : split_off_interior(geometry, 0, whole, homes))
      parts.push_back({part.processors[0].lo, part.processors[0].hi});
    return parts;
  };
  EXPECT_THAT(parts_of(0), ElementsAre(Interval{2, 30}, Interval{30, 32}));
  EXPECT_THAT(parts_of(1), ElementsAre(Interval{34, 60}, Interval{32, 34}, Interval{60, 62}));
}

TEST(Plan, PastTheBudgetAPlainerOneRunsAndSaysSo) {
  std::mt19937 random(1);
  const auto subscript = [&] {
    return fmt::format("{} * i + {} * j + {} * k", 3 + (random() % 11), 3 + (random() % 11), 3 + (random() % 11));
  };
  std::string text =
      "void f(int n, double a[60 * n][60 * n]) { for (int i = 0; i < n; i++) for (int j = 0; j < n; j++) for (int k = "
      "0; k < n; k++) {";
  for (int s = 0; s < 12; ++s)
    text += fmt::format("a[{}][({}) / 3] = a[({}) / 5][{}] + 1;", subscript(), subscript(), subscript(), subscript());
  const Planned planned(TestNest(text + "}}"), "n=40", 4);
  EXPECT_EQ(planned.plan.form(), "all on one rank");
  EXPECT_THAT(explain(planned.choice).text, HasSubstr("passed its budget"));
}

TEST(Plan, ThePapersFormFindsASkewedAllocationThatKeepsALongPipelineFull) {
  const Planned planned(TestNest::sample("algorithms/gauss_seidel"), "n=32768 sweeps=10 omega=1.5", 1024);
  EXPECT_THAT(planned.plan.form(), ::testing::AllOf(HasSubstr("the paper's form"), HasSubstr("tuned kernels")));
  EXPECT_THAT(planned.plan.mapping.allocation.at(1).statements[0].linear, ::testing::ElementsAre(1, 1, 0));
}

TEST(Plan, DoesNotDependOnEarlierCalls) {
  const TestNest nest = TestNest::sample("algorithms/lu");
  const auto text = [&](const std::string& call) { return explain(Planned(nest, call, 2).choice).json; };
  const std::string first = text("n=3000");
  EXPECT_NE(text("n=2100"), first);
  EXPECT_EQ(text("n=3000"), first);
}

// Above 64 ranks, a few stand for all.
TEST(Plan, IsPricedOnManyRanksFromAFew) {
  const Planned product(TestNest::sample("algorithms/matmul"), "m=65536 n=65536 p=65536 alpha=1", 65536,
                        {.grid_dims = 2});
  EXPECT_LE(product.cost.ranks.size(), 64U);
  EXPECT_EQ(product.each(&Cost::Rank::instances).size(), 65536U);
  EXPECT_NEAR(product.cost.most(&Cost::Rank::bytes_received) / (2.0 * 256 * (65536 - 256) * 8), 1, 0.01);
  const Planned wave(TestNest::sample("algorithms/edit_distance"), "m=1048576 n=1048576", 4096, {.grid_dims = 1});
  const LoweredPlan& plan = wave.plan.lowered;
  const LoweredNode& loop = plan.steps.back();
  const auto steps = static_cast<double>(
      evaluate(plan.formulas.at(loop.range), Geometry(plan, wave.placement).initial_values())[0].size());
  EXPECT_NEAR(wave.critical_path(), (steps + 4095) / steps, 0.05) << "the pipeline must fill";
}

TEST(Plan, IsChargedForBookkeepingOnlyIfItIsTooLongToReplay) {
  const TestNest nest = TestNest::sample("algorithms/shortest_paths");
  // The candidate with a step for each pivot.
  const Settings square{.grid_dims = 2, .candidate = 3, .grid = {2, 2}};
  EXPECT_EQ(Planned(nest, "n=500", 4, square).cost.bookkeeping_seconds, 0);
  EXPECT_GT(Planned(nest, "n=8192", 4, square).cost.bookkeeping_seconds, 8192 * 1e-6);
}

TEST(Plan, SizesThatAreAlikeShareOne) {
  const TestNest nest = TestNest::sample("algorithms/lu");
  Planner planner(nest.bind("n=3000").program, 2, {});
  const Choice first = planner.choose(nest.bind("n=3000").sizes);
  const Choice second = planner.choose(nest.bind("n=3001").sizes);
  EXPECT_EQ(first.best().plan, second.best().plan);
  EXPECT_NE(first.best().placement.homes, second.best().placement.homes);
}

class EveryAlgorithm : public ::testing::TestWithParam<std::string> {};

TEST_P(EveryAlgorithm, IsBalancedAndParallelOnFourRanks) {
  const TestNest nest = TestNest::sample(GetParam());
  const nlohmann::json predicted =
      nlohmann::json::parse(explain(nest.bind(nest.lines("bench")[0]), 4, {}).json).at("predicted");
  EXPECT_LE(predicted.at("work_imbalance"), 1.25);
  EXPECT_LE(predicted.at("critical_path"), 2);
}

INSTANTIATE_TEST_SUITE_P(, EveryAlgorithm, ::testing::ValuesIn(sample_names("algorithms")),
                         [](const auto& info) { return std::filesystem::path(info.param).filename().string(); });

struct Textbook {
  std::string name;
  std::string call;
  double imbalance;
  double share_mib;
  double received_mib;
};

void PrintTo(const Textbook& textbook, std::ostream* out) {
  *out << textbook.call;
}

class AThousandRanks : public ::testing::TestWithParam<Textbook> {};

TEST_P(AThousandRanks, KeepToTheTextbook) {
  constexpr double mebibyte = 1 << 20;
  const Textbook& textbook = GetParam();
  const BoundProgram call = TestNest::sample("algorithms/" + textbook.name).bind(textbook.call);
  const nlohmann::json predicted = nlohmann::json::parse(explain(call, 1024, {}).json).at("predicted");
  EXPECT_LE(predicted.at("work_imbalance"), textbook.imbalance);
  EXPECT_LE(predicted.at("max_peak_bytes"), ((1.5 * textbook.share_mib) + 64) * mebibyte);
  EXPECT_LE(predicted.at("max_bytes_received"), 1.25 * textbook.received_mib * mebibyte);
}

INSTANTIATE_TEST_SUITE_P(, AThousandRanks,
                         ::testing::Values(Textbook{"matmul", "m=32768 n=32768 p=32768 alpha=1", 1.15, 24, 512},
                                           Textbook{"lu", "n=32768", 1.2, 8, 256},
                                           Textbook{"cholesky", "n=32768", 1.4, 8, 256},
                                           Textbook{"shortest_paths", "n=32768", 1.15, 4, 256},
                                           Textbook{"heat2d", "steps=100 h=32768 w=32768 rate=0.2", 1.15, 16, 3.125}),
                         [](const auto& info) { return info.param.name; });

}  // namespace
}  // namespace loopcast::testing
