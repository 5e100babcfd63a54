// Routines with a control level, through the command: their results, their regions, and what they may not do.

#include <set>

#include "tests/command/command_fixture.hpp"
#include "tests/support/nests.hpp"

namespace loopcast {
namespace {

using nlohmann::json;
using ::testing::AllOf;
using ::testing::HasSubstr;
using ::testing::Not;

/// The file of a sample such as "programs/multigrid", its function, and the arguments of its lines with this key.
std::vector<std::string> calls_of(const std::string& name, const std::string& key) {
  const Source source = testing::sample_source(name);
  std::vector<std::string> calls = testing::comment_lines(source, key);
  for (std::string& call : calls)
    call = fmt::format("{} --function {} {}", source.file, std::filesystem::path(name).filename().string(), call);
  return calls;
}

class Routines : public Command {
 protected:
  [[nodiscard]] json account(const std::string& call, int ranks) const {
    return json::parse(output_of(fmt::format("explain {} --ranks {} --json", call, ranks)));
  }

  /// The arrays that move by more than a mebibyte at a time.
  static std::multiset<std::string> large_moves(const json& account) {
    std::multiset<std::string> names;
    for (const json& region : account.at("regions")) {
      for (const json& move : region.at("moves")) {
        if (move.at("bytes") > 1 << 20) names.insert(move.at("array").get<std::string>());
      }
    }
    return names;
  }
};

class WholeProgram : public Routines, public ::testing::WithParamInterface<std::string> {};

TEST_P(WholeProgram, EqualsTheSequentialCAndIsShared) {
  const std::vector<std::string> calls = calls_of(GetParam(), "check");
  for (const std::string& call : calls) passes(2, call + " --fp strict");
  EXPECT_GT(total(passes(3, calls.at(0) + " --spread --repeat 2"), "bytes_sent"), 0);
  const json plans = account(calls_of(GetParam(), "bench").at(0), 4);
  EXPECT_LT(plans.at("predicted").at("critical_path"), 1.5);
}

INSTANTIATE_TEST_SUITE_P(, WholeProgram, ::testing::ValuesIn(testing::sample_names("programs")),
                         [](const auto& info) { return std::filesystem::path(info.param).filename().string(); });

TEST_F(Routines, TakeTheirDataInAllTheWaysOfC) {
  const Source source = testing::sample_source("routines/entries");
  const std::vector<std::string> lines = testing::comment_lines(source, "run");
  for (const std::string& line : lines) passes(3, fmt::format("{} {} --spread --fp strict", source.file, line));
  EXPECT_EQ(lines.size(), 9);
}

TEST_F(Routines, GetArraysForThePointersThatTheySwapButNotForThoseThatTheyAllocate) {
  write("swap.c", R"(#include <stdlib.h>
  double *spare, *lazy;
  typedef struct { int n; double *now, *next; } Rod;
  void swap(Rod *r) {
    spare = calloc(r->n, sizeof *spare);
    for (int t = 0; t < 3; t++) {
      double *old = r->now;
      for (int i = 1; i < r->n; i++) r->next[i] = old[i - 1] + old[i] + spare[i]++;
      r->now = r->next;
      r->next = old;
    }
    free(spare);
  }
  double once(int n) {
    if (!lazy) lazy = calloc(n, sizeof *lazy);
    for (int i = 0; i < n; i++) lazy[i] += i;
    return lazy[n - 1];
  })");
  passes(2, "@/swap.c --function swap r.n=50 --spread --out r.next=@/next.npy");
  EXPECT_THAT(text_in(path("next.npy")), HasSubstr("(50,)"));
  refuses(2, "run @/swap.c --function swap r.n=50 --out spare=@/spare.npy", {"spare has no array"});
  EXPECT_EQ(passes(2, "@/swap.c --function once n=9").at("result"), 8);
}

TEST_F(Routines, RunLoopsThatAreNotAffine) {
  for (const char* name : {"counter_assigned", "early_exit", "indirect_write", "square_subscript", "while_loop"})
    passes(3, calls_of(std::string("routines/") + name, "check").at(0) + " --spread --fp strict");
}

TEST_F(Routines, KeepALoopWithJumpsInParallel) {
  const std::string call = calls_of("routines/branches", "check").at(0);
  passes(3, call + " --spread --fp strict");
  EXPECT_LT(account(calls_of("routines/branches", "bench").at(0), 4).at("predicted").at("critical_path"), 1.1);
}

TEST_F(Routines, RunEachFormOfATimeLoopAsOneNest) {
  for (const std::string& call : calls_of("routines/time_loops", "check")) passes(3, call + " --spread --fp strict");
  const json regions = account(calls_of("routines/time_loops", "bench").at(0), 2).at("regions");
  EXPECT_EQ(regions.size(), 3);  // the three loops in the middle repeat the same two sweeps
  for (const json& region : regions) EXPECT_EQ(region.at("calls"), 1) << region.at("name");
}

TEST_F(Routines, SpreadLoopsWithAToggle) {
  for (const std::string& call : calls_of("routines/toggles", "check")) passes(3, call + " --spread --fp strict");
  EXPECT_LT(account(calls_of("routines/toggles", "bench").at(0), 4).at("predicted").at("critical_path"), 1.2);
}

TEST_F(Routines, MoveArraysOnlyWhereThatPays) {
  EXPECT_THAT(large_moves(account(calls_of("programs/fourier2d", "bench").at(0), 4)), ::testing::ElementsAre("z"));
  EXPECT_THAT(large_moves(account(calls_of("programs/gas_dynamics", "bench").at(0), 4)), ::testing::IsEmpty());
  // Two ranks trade a quarter of the array each for the transpose, and again to start the next call.
  const json report = passes(2, LOOPCAST_NESTS "/programs/fourier2d.c n=512 --repeat 2");
  constexpr int bytes = 512 * 512 * 16;
  EXPECT_GE(total(report, "bytes_sent"), bytes / 2);
  EXPECT_LT(total(report, "bytes_sent"), bytes + (bytes / 16));
}

TEST_F(Routines, HoldOnlyTheirShareOfWhatTheyAllocate) {
  const json report = passes(4, LOOPCAST_NESTS "/programs/relax_until.c h=1000 w=1000 most=3 tolerance=0");
  for (const json& rank : report.at("ranks")) EXPECT_LT(rank.at("peak_bytes"), 1.3 * 2 * 8e6 / 4);
  EXPECT_LT(total(report, "bytes_sent"), 3 * 8 * 8 * 1000);
}

TEST_F(Routines, GiveCoarseLevelsFewerRanks) {
  const json plans = account(LOOPCAST_NESTS "/programs/multigrid.c cycles=1 n=1025", 16);
  std::set<int> counts;
  for (const json& region : plans.at("regions")) counts.insert(region.at("ranks").get<int>());
  EXPECT_THAT(counts, ::testing::IsSupersetOf({1, 16}));
}

TEST_F(Routines, ShowTheirControlRegionsAndMoves) {
  const std::string call = "explain " LOOPCAST_NESTS "/programs/fourier2d.c n=2048 --ranks 4";
  EXPECT_THAT(output_of(call + " --html @/page.html"), AllOf(HasSubstr("line 33: region"), HasSubstr("moves z")));
  EXPECT_THAT(text_in(path("page.html")), AllOf(HasSubstr("fourier2d_33"), HasSubstr("moves z")));
  EXPECT_THAT(output_of("explain " LOOPCAST_NESTS "/programs/lattice_flow.c steps=2 ny=500 nx=500 omega=1 --ranks 2"),
              AllOf(HasSubstr("line 65: a loop"), HasSubstr("line 67: calls collide")));
}

TEST_F(Routines, KeepTheRestOfAnArrayWhoseFewRowsALoopSeesInAnotherShape) {
  write("few.c", R"(void few(int n, int rows, unsigned a[4 * n][n], unsigned b[4 * n][n]) {
    unsigned *flat = a[0];
    for (int y = 0; y < 4 * n; y++)
      for (int x = 0; x < n; x++) a[y][x] += b[y][x];
    for (int y = 0; y < rows; y++)
      for (int x = 1; x < 2 * n; x *= 2) flat[y * 2 * n + x] += 7;
    for (int k = 0; k < rows; k++)
      while (flat[k] > 9) flat[k] /= 2;
  })");
  for (const int rows : {0, 3}) passes(3, fmt::format("@/few.c n=12 rows={} --spread", rows));
}

TEST_F(Routines, NameSerialWorkAndRefuseItOnRequest) {
  write("chain.c", R"(void chain(int n, unsigned x[n]) {
    for (int i = 1; i < n; i++)
      for (x[i] += x[i - 1]; x[i] > 50;) x[i] /= 3;
  })");
  const std::string call = "@/chain.c n=1000000";
  passes(2, call);
  EXPECT_THAT(output_of("explain " + call + " --ranks 4"), AllOf(HasSubstr("Serial work"), HasSubstr("chain.c:2")));
  refuses(2, "run " + call + " --require-parallel", {"chain.c:2", "one element of x"});
  refuses(2, "run " LOOPCAST_NESTS "/language/compensated_sum.c n=100000 --require-parallel", {"is serial"});
  passes(2, LOOPCAST_NESTS "/programs/fourier2d.c n=64 --require-parallel");
}

TEST_F(Routines, ListAllObstaclesAtOnce) {
  write("bad.c", R"(double noise(void); void bad(int n, double x[n], long address[1]) {
    while (n--) x[n] = noise();
    address[0] = (long)x;
    long double wide = x[0]; x[0] = wide;
  })");
  const Outcome outcome = loopcast(2, "run @/bad.c n=4");
  EXPECT_EQ(outcome.status, 2);
  EXPECT_THAT(outcome.errors, AllOf(HasSubstr("bad.c:2"), HasSubstr("bad.c:3"), HasSubstr("bad.c:4")));
  write("main.c", "int main(void) { return 0; }");
  EXPECT_THAT(loopcast(0, "run @/main.c").errors, AllOf(HasSubstr("main"), Not(HasSubstr("defines no function"))));
}

TEST_F(Routines, PrintOnceAndStopOnAllRanks) {
  const std::string logged = "run " LOOPCAST_NESTS "/routines/entries.c --function logged --spread ";
  EXPECT_EQ(occurrences(loopcast(3, logged + "steps=3 n=50 --check").out, "step 2: "), 1);
  refuses(3, logged + "steps=1 n=0", {"n > 0"});
  write("late.c", R"(#include <assert.h>
  void late(int n, double x[n]) {
    for (int i = 0; i < n; i++) { assert(x[i] * (n - 1 - i) > 0); x[i] += 1; }
  })");
  refuses(3, "run @/late.c n=90 --spread", {"late.c:3", "assertion"});
}

TEST_F(Routines, NameAnIndexThatLeavesItsArray) {
  write("far.c", R"(void far(int n, const int to[n], double x[n]) {
    for (int i = 0; i < n; i++) x[i] = x[to[i] + n];
  })");
  refuses(3, "run @/far.c n=5000", {"far.c:2", "x has 5000 elements"});
}

TEST_F(Routines, SaveAndLoadComplexNumbersAndStructs) {
  const std::string entries = LOOPCAST_NESTS "/routines/entries.c --fp strict --function ";
  for (const auto& [call, array, type] :
       {std::tuple("rotate n=37", "z", "'<c16'"), std::tuple("attract count=37", "body", "'mass'")}) {
    passes(2, fmt::format("{}{} --out {}=@/first.npy", entries, call, array));
    EXPECT_THAT(text_in(path("first.npy")), HasSubstr(type));
    passes(3, fmt::format("{0}{1} --in {2}=@/first.npy --out {2}=@/second.npy", entries, call, array));
    EXPECT_NE(text_in(path("second.npy")), text_in(path("first.npy")));
  }
}

TEST_F(Routines, SeeRowsThatAreAllocatedOneByOneAsOneArray) {
  write("rows.c", R"(#include <stdlib.h>
  void rows(int n, double x[n][n]) {
    double **a = malloc((n + 1) * sizeof *a);
    for (int i = 1; i <= n; i++) {
      a[i] = malloc(n * sizeof **a);
      for (int j = 0; j < n; j++) a[i][j] = i - j;
    }
    for (int i = 1; i < n; i++)
      for (int j = 0; j < n; j++) x[i][j] += a[i][j] * a[i + 1][j];
    for (int i = 1; i <= n; i++) free(a[i]);
    free(a);
  })");
  passes(3, "@/rows.c n=40 --spread --fp strict");
  const json last = account("@/rows.c n=600", 4).at("regions").back();
  EXPECT_EQ(last.at("line"), 8);
  EXPECT_EQ(last.at("ranks"), 4);
}

}  // namespace
}  // namespace loopcast
