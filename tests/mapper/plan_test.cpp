// Who computes, what moves and what each rank holds.

#include <nlohmann/json.hpp>

#include "mapper/explain/explain.hpp"
#include "mapper/support/refusal.hpp"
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
  EXPECT_THAT(relaxed.each(&Cost::Rank::bytes_received), UnorderedElementsAre(24, 0, 0, 0));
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
  EXPECT_THAT(planned.plan.form, HasSubstr("pipelined"));
  EXPECT_GT(planned.critical_path(), 1.05) << "filling the pipeline counts";
  EXPECT_LT(planned.critical_path(), 1.5);
}

TEST(Plan, ATallProductIsNotLaidOutLikeASquareOne) {
  const TestNest nest = TestNest::sample("algorithms/matmul");
  EXPECT_THAT(Planned(nest, "m=100000 n=32 p=32 alpha=1", 4).plan.form, HasSubstr("by (row)"));
  EXPECT_THAT(Planned(nest, "m=32 n=100000 p=32 alpha=1", 4).plan.form, HasSubstr("by (col)"));
}

TEST(Plan, ATinyProblemStaysOnOneRank) {
  const Planned planned(TestNest::sample("algorithms/lu"), "n=12", 4);
  EXPECT_THAT(planned.held("A"), ElementsAre(144, 0, 0, 0));
  EXPECT_THAT(planned.each(&Cost::Rank::bytes_received), Each(0));
}

TEST(Plan, AMemoryCapRulesOutPlansOrAllOfThem) {
  const TestNest nest = TestNest::sample("language/serial_recurrence");
  const std::string call = "n=1000000";
  const auto peak = [&](std::int64_t cap) {
    return Planned(nest, call, 4, {.memory_cap = cap}).cost.most(&Cost::Rank::peak_bytes);
  };
  const auto uncapped = static_cast<std::int64_t>(peak(0));
  EXPECT_LE(peak(uncapped / 2), uncapped / 2);
  EXPECT_THAT([&] { peak(uncapped / 8); }, ::testing::ThrowsMessage<Refusal>(HasSubstr("memory cap")));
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
