// What `explain` tells people, and how they overrule the mapper.

#include <set>

#include "tests/command/command_fixture.hpp"

namespace loopcast {
namespace {

using nlohmann::json;
using ::testing::ContainsRegex;
using ::testing::ElementsAre;
using ::testing::HasSubstr;
using ::testing::IsEmpty;
using ::testing::Not;

class Explain : public Command {
 protected:
  [[nodiscard]] json account(const std::string& call) const {
    return json::parse(output_of("explain " + call + " --json"));
  }

  /// The serial loops of a function body, each as "counter kind".
  [[nodiscard]] std::vector<std::string> serial_loops(const std::string& body, const std::string& options = "") const {
    write("f.c", "void f(int n, double a[n][n], double x[n], double y[n]) { " + body + " }");
    std::vector<std::string> loops;
    const json found = account("@/f.c n=100 " + options).at("serial_loops");
    for (const json& loop : found)
      loops.push_back(loop.at("counter").get<std::string>() + " " + loop.at("kind").get<std::string>());
    return loops;
  }
};

constexpr const char* feedback =
    R"(void feedback(int days, int towns, double ill[days][towns], double met[days][towns]) {
  for (int day = 1; day < days; day++)
    for (int town = 0; town < towns; town++) {
      met[day][town] = 3 * ill[day - 1][town];
      ill[day][town] = met[day][town] / 2;
    }
})";

TEST_F(Explain, SpeaksInTheNestsOwnNames) {
  write("slope.c", R"(void slope(int rows, int columns, double rise[rows][columns], double height[rows][columns]) {
    for (int north = 1; north < rows; north++)
      for (int east = 0; east < columns; east++)
        rise[north][east] = height[north][east] - height[north - 1][east];
  })");
  const std::string text = output_of("explain @/slope.c rows=401 columns=128 --grid 2x2");
  EXPECT_THAT(text, HasSubstr("line 4:  rise[north][east] = height[north][east] - height[north - 1][east];"));
  EXPECT_THAT(text, HasSubstr("north in 2 blocks, east in 2 blocks"));
  EXPECT_THAT(text, HasSubstr("rank 3 holds rise[201..400][64..127]"));
  EXPECT_THAT(text, ContainsRegex("shift of height.* for S0, 1.00 KiB in all"));  // one row
  EXPECT_THAT(text, ContainsRegex("runs on \\[north, east\\], but height.* lives on \\[north [-+] 1, east\\]"));
  EXPECT_THAT(text, Not(HasSubstr("serial")));
}

TEST_F(Explain, TheVolumesAreThoseOfARun) {
  for (const std::string& call :
       {sample("lu") + " n=120 --spread --block 8", sample("heat2d") + " steps=3 h=90 w=70 rate=0.2",
        sample("edit_distance") + " m=200 n=300"}) {
    const json report = passes(3, call + " --grid 3");
    double bytes = 0;
    for (const json& exchange : report.at("exchanges")) bytes += exchange.at("bytes").get<double>();
    EXPECT_GT(bytes, 0);
    EXPECT_EQ(bytes, total(report, "bytes_received")) << call;
  }
}

TEST_F(Explain, SaysByHowMuchEachCandidateLost) {
  const std::string call = sample("matmul") + " m=4000 n=4000 p=4000 --ranks 16";
  const json candidates = account(call).at("candidates");
  const auto winner = std::ranges::find_if(candidates, [](const json& each) { return each.at("chosen") == true; });
  ASSERT_NE(winner, candidates.end());
  const double ratio = candidates.at(0).at("seconds").get<double>() / winner->at("seconds").get<double>();
  EXPECT_THAT(output_of("explain " + call),
              HasSubstr(fmt::format("all on one rank: takes {:.1f} times as long", ratio)));
  EXPECT_THAT(output_of("explain " + call + " --candidate 0"), HasSubstr("less time, but candidate 0 was asked for"));
}

TEST_F(Explain, ShowsTheDependenceThatKeepsALoopSerial) {
  write("feedback.c", feedback);
  const std::string text = output_of("explain @/feedback.c days=50 towns=1e5");
  EXPECT_THAT(text, HasSubstr(R"(
  day (recurrence): line 5 writes ill[day][town], and in a later iteration line 4 reads it as ill[day - 1][town]
    line 5:  ill[day][town] = met[day][town] / 2;
    line 4:  met[day][town] = 3 * ill[day - 1][town];
    example: ill[1][0], at day = 1 and then at day = 2
    effect: it runs in order, while the ranks share out [town]
    remedy: )"));
  EXPECT_EQ(occurrences(text, "remedy"), 1);
  EXPECT_THAT(output_of("explain " + sample("lu") + " n=4000 --grid 2x2"),
              HasSubstr("effect: it runs in order, while the ranks share out [i, j]"));
}

TEST_F(Explain, TellsTheKindsOfSerialLoopsApart) {
  const std::string loop = "for (int i = 1; i < n - 1; i++) ";
  EXPECT_THAT(serial_loops(loop + "x[i] += x[i - 1];", "--fp strict"), ElementsAre("i recurrence"));
  EXPECT_THAT(serial_loops(loop + "x[i] += x[i - 1] / 2;"), ElementsAre("i recurrence"));
  EXPECT_THAT(serial_loops(loop + "x[i] = x[i + 1];"), ElementsAre("i overwrite"));
  EXPECT_THAT(serial_loops(loop + "y[0] = y[0] / 2 + x[i];"), ElementsAre("i update"));
  EXPECT_THAT(serial_loops(loop + "y[0] += x[i];", "--fp strict"), ElementsAre("i ordered sum"));
  EXPECT_THAT(serial_loops(loop + "y[0] += x[i];"), IsEmpty());
  EXPECT_THAT(serial_loops(loop + "{ x[i] = a[i][0]; y[i] = x[i - 1]; }"), IsEmpty());  // it can be split
  EXPECT_THAT(serial_loops(loop + "{ double t = x[i]; x[i] = y[i]; y[i] = t; }"), IsEmpty());
  EXPECT_THAT(serial_loops(loop + "for (int j = n - 2; j >= 0; j--) a[i][j] *= a[i][j + 1];"),
              ElementsAre("j recurrence"));
}

TEST_F(Explain, AScanHasAllTheMembersOfANest) {
  write("chain.c", "void chain(int n, double x[n]) { for (int i = 1; i < n; i++) x[i] += x[i - 1]; }");
  const json scan = account("@/chain.c n=10000000");
  EXPECT_THAT(scan.at("regions").at(0).at("cause").get<std::string>(), HasSubstr("scans x"));
  for (const char* choice : {"--fp strict", "--grid 4", "--candidate 0"}) {
    const json nest = account(fmt::format("@/chain.c n=10000000 {}", choice));
    EXPECT_FALSE(nest.contains("regions")) << choice;
    for (const auto& [name, value] : nest.items())
      EXPECT_STREQ(scan.value(name, json()).type_name(), value.type_name()) << name;
    for (const auto& [name, value] : nest.at("predicted").items())
      EXPECT_TRUE(scan.at("predicted").contains(name)) << name;
  }
}

// With a negative depth, node[0] would be read before any write. That must not tie the trees together.
TEST_F(Explain, ALocalArrayKeepsNoLoopSerial) {
  write("trees.c", R"(void trees(int count, int depth, double root[count]) {
    for (int tree = 0; tree < count; tree++) {
      double node[depth + 1];
      for (int j = 0; j <= depth; j++) node[j] = root[tree] * j;
      for (int level = depth - 1; level >= 0; level--)
        for (int j = 0; j <= level; j++) node[j] = (node[j] + node[j + 1]) / 2;
      root[tree] = node[0];
    }
  })");
  const json report = passes(3, "@/trees.c count=200 depth=90 --fp strict");
  EXPECT_THAT(report.at("form").get<std::string>(), HasSubstr("by (tree) on 3 ranks"));
  for (const json& loop : report.at("serial_loops")) EXPECT_NE(loop.at("counter"), "tree");
}

TEST_F(Explain, AFixedGridRunsAndGivesTheSameResult) {
  for (const auto& [grid, parts] :
       {std::pair("4", json{4}), std::pair("2x2", json{2, 2}), std::pair("1x4", json{1, 4})}) {
    EXPECT_EQ(passes(4, fmt::format("{} n=61 --block 5 --fp strict --grid {}", sample("lu"), grid)).at("grid"), parts);
  }
  EXPECT_EQ(passes(3, sample("lu") + " n=31 --method paper --grid 3x1").at("grid"), (json{3, 1}));
  EXPECT_EQ(account(sample("matmul") + " m=500 n=500 p=500 --grid 2x3x4").at("grid"), (json{2, 3, 4}));
}

TEST_F(Explain, AHeavyArrayStaysPut) {
  const auto moved = [&](const std::string& weight) {
    std::set<std::string> arrays;
    const json exchanges = account(sample("matmul") + " m=2000 n=2000 p=2000 " + weight).at("exchanges");
    for (const json& exchange : exchanges) arrays.insert(exchange.at("array"));
    return arrays;
  };
  EXPECT_THAT(moved("--weight A=100"), ElementsAre("B"));
  EXPECT_THAT(moved("--weight B=100"), ElementsAre("A"));
}

TEST_F(Explain, RefusesAnIllegalChoiceWithTheDependence) {
  refuses(
      4, "run " + sample("heat1d") + " steps=9 n=1000 rate=0.2 --grid 2x2",
      {"grid 2 x 2", "all t at once would break a dependence", "heat1d.c:8 writes u[", "heat1d.c:8 reads u[t % 2]"});
  refuses(0, "explain " + sample("shortest_paths") + " n=100 --method paper --grid-dims 2",
          {"all via at once would break a dependence", "shortest_paths.c:10 writes distance[from][to]"});
  // This loop can be spread, as a pipeline. There just is no second one.
  write("chain.c", "void chain(int n, double x[n]) { for (int i = 1; i < n; i++) x[i] += x[i - 1]; }");
  EXPECT_THAT(loopcast(0, "explain @/chain.c n=1000 --grid 2x2").errors,
              ::testing::AllOf(HasSubstr("only 1 loop"), Not(HasSubstr("dependence"))));
  EXPECT_THAT(output_of("explain @/chain.c n=1000 --grid-dims 2"), HasSubstr("no grid of 2 dimensions is used"));
}

TEST_F(Explain, TheApiGivesTheSameReport) {
  write("feedback.c", feedback);
  const std::string call = "@/feedback.c days=5 towns=1000 --grid 2 --machine default --threads 1";
  const json report = passes(2, call);  // which has it from Nest::explain
  const json explained = account(call);
  for (const char* member : {"statements", "arrays", "steps", "serial_loops", "quotes", "candidates"}) {
    EXPECT_THAT(explained.at(member), Not(IsEmpty()));
    EXPECT_EQ(report.at(member), explained.at(member));
  }
}

TEST_F(Explain, RefusesAFaultyGrid) {
  const std::string lu = sample("lu") + " n=100 --grid ";
  refuses(3, "run " + lu + "2x2", {"2 x 2 is for 4 ranks, not for 3"});
  refuses(0, "explain " + lu + "2x2 --ranks 8", {"not for 8"});
  refuses(0, "explain " + lu + "2x", {"'2x' is no grid"});
  refuses(0, "explain " + lu + "2x0", {"without ranks"});
  refuses(0, "explain " + lu + "99999x99999", {"more ranks than MPI can count"});
  refuses(0, "explain " + lu + "2x2x2x2", {"4 dimensions"});
  refuses(0, "explain " + lu + "2x2 --grid-dims 1", {"contradicts"});
  refuses(0, "explain " + lu + "2x2 --candidate 0", {"candidate 0", "not on the grid 2 x 2"});
}

}  // namespace
}  // namespace loopcast
