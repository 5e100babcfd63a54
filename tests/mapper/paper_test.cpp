// The paper's procedure as a whole.

#include "mapper/ilp/paper.hpp"

#include "support/refusal.hpp"
#include "tests/mapper/support.hpp"

namespace loopcast::testing {
namespace {

using ::testing::ElementsAre;
using ::testing::HasSubstr;
using ::testing::UnorderedElementsAre;

class Mapped : public ReadNest {
 public:
  Mapped(const std::string& text, int grid_dims, const PaperWeights& weights = {})
      : ReadNest(text),
        dependences(find_dependences(program)),
        mapping(map_by_paper(program, dependences, grid_dims, weights)) {}

  [[nodiscard]] std::vector<std::string> place(int statement) const {
    std::vector<std::string> functions;
    for (const Row& row : mapping.allocation) functions.push_back(show(statement, row.statements[statement]));
    return functions;
  }

  [[nodiscard]] std::int64_t turn(int statement) const {
    return mapping.schedule.back().statements[statement].constant;
  }

  /// Whether every operation runs on the virtual processor that holds the element that it reads.
  [[nodiscard]] bool stays_put(int statement, const std::string& reference) const {
    const AccessId id = access(statement, reference);
    return std::ranges::all_of(mapping.allocation, [&](const Row& row) {
      const Affine& operation = row.statements[statement];
      return compose(row.arrays[access_of(program, id).variable], SubscriptTable(program)[id],
                     operation.linear.size()) == operation;
    });
  }

  [[nodiscard]] bool broadcasts(int statement, const std::string& reference) const {
    const AccessId id = access(statement, reference);
    return can_broadcast(program, dependences, mapping, id, SubscriptTable(program)[id]);
  }

  std::vector<Dependence> dependences;
  Mapping mapping;
};

const std::string outer_product = R"(void f(int n, double A[n][n], double x[n], double y[n]) {
  for (int i = 0; i < n; i++) for (int j = 0; j < n; j++) A[i][j] = x[i] * y[j]; })";

TEST(Paper, PlacesTheUpdateOfLuByItsCellAndOrdersItByThePivot) {
  const Mapped lu(sample_source("algorithms/lu").text, 2);
  EXPECT_THAT(lu.place(1), UnorderedElementsAre("i", "j"));
  EXPECT_THAT(lu.mapping.schedule[0].statements[1].linear, ElementsAre(1, 0, 0));
  EXPECT_TRUE(lu.stays_put(1, "A[i][j]"));
}

TEST(Paper, EveryStatementGetsItsFullRank) {
  for (const std::string name : {"lu", "gram", "gauss_seidel", "heat2d"}) {
    const Mapped nest(sample_source("algorithms/" + name).text, 1);
    for (int s = 0; s < std::ssize(nest.program.statements); ++s) {
      Matrix rows = linear_parts(nest.mapping.allocation, s);
      std::ranges::move(linear_parts(nest.mapping.schedule, s), std::back_inserter(rows));
      EXPECT_THAT(null_space(rows, nest.program.statements[s].loops.size()), ElementsAre()) << name << " S" << s;
    }
  }
}

TEST(Paper, RaisingAWeightChangesWhichArrayStaysPut) {
  // Placed by i, the operations sit with x and need all of y. Placed by j, it is the other way round.
  const Mapped with_x(outer_product, 1, {.arrays = {{"x", 10}}});
  EXPECT_THAT(with_x.place(0), ElementsAre("i"));
  EXPECT_TRUE(with_x.stays_put(0, "x[i]"));
  EXPECT_FALSE(with_x.stays_put(0, "y[j]"));

  const Mapped with_y(outer_product, 1, {.arrays = {{"y", 10}}});
  EXPECT_THAT(with_y.place(0), ElementsAre("j"));
  EXPECT_FALSE(with_y.stays_put(0, "x[i]"));
  EXPECT_TRUE(with_y.stays_put(0, "y[j]"));
}

TEST(Paper, TheoremOnePutsTheLoopAlongARowLast) {
  const std::string by_columns = R"(void f(int n, double A[n][n]) {
    for (int i = 0; i < n; i++) for (int j = 0; j < n; j++) A[j][i] = 0; })";
  EXPECT_THAT(Mapped(by_columns, 1).place(0), ElementsAre("j"));
  EXPECT_THAT(Mapped(by_columns, 1, {.alignment = 0, .space_locality = 0}).place(0), ElementsAre("i"));
}

TEST(Paper, TheoremTwoBroadcastsWhatIsOnlyRead) {
  const Mapped nest(outer_product, 1, {.arrays = {{"x", 10}}});
  EXPECT_TRUE(nest.broadcasts(0, "y[j]"));
  EXPECT_FALSE(nest.broadcasts(0, "x[i]")) << "its readers run at different times";
}

TEST(Paper, TheoremTwoBroadcastsThePivotRowAndColumn) {
  const Mapped lu(sample_source("algorithms/lu").text, 2);
  EXPECT_TRUE(lu.broadcasts(1, "A[i][k]"));
  EXPECT_TRUE(lu.broadcasts(1, "A[k][j]"));
  EXPECT_FALSE(lu.broadcasts(1, "A[i][j]"));
}

TEST(Paper, TheoremTwoDoesNotBroadcastAValueThatChangesBetweenItsReaders) {
  // All readers of y[j] run at time j, but each sees the value that the one before has written.
  Mapped nest(R"(void f(int n, double A[n][n], double y[n]) {
    for (int i = 0; i < n; i++) for (int j = 0; j < n; j++) y[j] = y[j] * A[i][j] + 1; })",
              1);
  nest.mapping.allocation[0].statements[0].linear = {1, 0};
  nest.mapping.schedule[0].statements[0].linear = {0, 1};
  EXPECT_FALSE(nest.broadcasts(0, "y[j]"));
}

TEST(Paper, OrdersStatementsThatTieAgainstTheSource) {
  // S0[i, j] reads what S1[i, j - 1] wrote. No distance is shorter than none, so the two tie, and S1 must go first.
  const Mapped nest(R"(void f(int n, double A[n][n], double B[n][n]) {
    for (int i = 0; i < n; i++)
      for (int j = 1; j < n; j++) {
        B[i][j] = A[i][j - 1];
        A[i][j] = 1;
      } })",
                    1);
  EXPECT_EQ(nest.mapping.schedule[0].statements[1].constant - nest.mapping.schedule[0].statements[0].constant, 1);
  EXPECT_LT(nest.turn(1), nest.turn(0));
}

TEST(Paper, SaysWhichRowHasNoSolution) {
  const auto map = [](const std::string& name, int grid_dims) { return Mapped(sample_source(name).text, grid_dims); };
  EXPECT_THAT([&] { map("algorithms/shortest_paths", 1); }, ::testing::ThrowsMessage<Refusal>(HasSubstr("row 2")));
  EXPECT_THAT([&] { map("algorithms/lu", 3); }, ::testing::ThrowsMessage<Refusal>(HasSubstr("more loops than grid")));
}

}  // namespace
}  // namespace loopcast::testing
