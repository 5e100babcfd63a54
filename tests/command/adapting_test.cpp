// The cache, threads, the log and profiles, from outside.

#include <set>

#include "tests/command/command_fixture.hpp"

namespace loopcast {
namespace {

using ::testing::HasSubstr;
using ::testing::Not;

const std::string heat = sample("heat2d") + " steps=6 h=300 w=200 rate=0.2";
const std::string logged = "env LOOPCAST_LOG=1 ";
const std::string two_ranks = LOOPCAST_LAUNCHER " -n 2 " LOOPCAST_COMMAND " run " + heat + " --check";
const std::string hit = "plan and code are from the cache";

TEST_F(Command, ASecondStartMeasuresAndCompilesNothingUntilTheCacheIsCleared) {
  EXPECT_THAT(shell(logged + two_ranks).errors, Not(HasSubstr(hit)));
  const Outcome second = shell(logged + two_ranks);
  EXPECT_THAT(second.out, HasSubstr("check passed"));
  EXPECT_THAT(second.errors, HasSubstr(hit));
  EXPECT_THAT(second.errors, Not(HasSubstr("just measured")));
  EXPECT_EQ(shell(two_ranks).errors, "");

  std::ofstream(cache.path() + "/mine.txt") << "not the cache's";
  EXPECT_THAT(loopcast(0, "cache").out, HasSubstr("plan of heat2d(steps=6, h=300, w=200) on 2 ranks"));
  EXPECT_EQ(loopcast(0, "cache clear").status, 0);
  EXPECT_THAT(loopcast(0, "cache list").out, HasSubstr(": 0 entries"));
  EXPECT_EQ(text_in(cache.path() + "/mine.txt"), "not the cache's");
  refuses(0, "cache empty", {"empty"});
}

TEST_F(Command, AChangedHeaderIsNotServedFromTheCache) {
  write("fill.c", "#include \"value.h\"\nvoid fill(int n, double a[n]) { for (int i = 0; i < n; i++) a[i] = VALUE; }");
  for (const char* value : {"1", "2"}) {
    write("value.h", fmt::format("#define VALUE {}\n", value));
    passes(2, "@/fill.c n=50");
  }
}

TEST_F(Command, ADamagedOrUnusableCacheCostsTimeOnly) {
  passes(2, heat);
  for (const auto& entry : std::filesystem::directory_iterator(cache.path()))
    std::fstream(entry.path(), std::ios::in | std::ios::out).seekp(-20, std::ios::end).write("damage", 6);
  EXPECT_THAT(shell(logged + two_ranks).errors, HasSubstr("its code is new"));

  std::filesystem::permissions(cache.path(), std::filesystem::perms::all);
  write("file", "");
  for (const std::string setting : {"", "LOOPCAST_CACHE_DIR=@/file/plans ", "LOOPCAST_CACHE_LIMIT=0 "}) {
    const Outcome outcome = shell(fmt::format("{}{}{}", logged, setting, two_ranks));
    EXPECT_THAT(outcome.out, HasSubstr("check passed"));
    EXPECT_THAT(outcome.errors, HasSubstr("keeps no plans on disk"));
  }
}

TEST_F(Command, JobsMayShareACacheAndRanksMaySeeDifferentOnes) {
  write("jobs.sh", fmt::format("for job in 1 2 3; do {} > \"$1/$job\" & done; wait", two_ranks));
  EXPECT_EQ(shell("sh @/jobs.sh @").errors, "");
  for (const char* job : {"1", "2", "3"}) EXPECT_THAT(text_in(path(job)), HasSubstr("check passed"));

  const std::string run = LOOPCAST_COMMAND " run " + heat + " --check ";
  const std::string warm = " -n 1 " + run;
  const std::string cold = " -n 1 env LOOPCAST_CACHE_DIR=@/other " + run;
  EXPECT_THAT(shell(fmt::format(LOOPCAST_LAUNCHER "{}:{}", warm, cold)).out, HasSubstr("check passed"));
  EXPECT_THAT(shell(fmt::format(LOOPCAST_LAUNCHER "{}:{}", cold, warm)).out, HasSubstr("check passed"));
}

TEST_F(Command, AFixedMachineRepeatsRelaxedResultsWithOrWithoutTheCache) {
  const std::string call =
      "run " + sample("matmul") + " m=9 n=11 p=30000 alpha=0.3 --machine default --repeat 12 --out C=@/";
  for (const char* file : {"cold.npy", "warm.npy"}) EXPECT_EQ(loopcast(3, call + file).status, 0);
  EXPECT_EQ(text_in(path("cold.npy")), text_in(path("warm.npy")));
}

class Threads : public Command, public ::testing::WithParamInterface<const char*> {};

/// Between them these have plain blocks, cyclic blocks, deep ghosts, pipelines and reductions.
INSTANTIATE_TEST_SUITE_P(Plans, Threads,
                         ::testing::Values("matmul m=400 n=300 p=200 alpha=2 --fp strict", "lu n=500 --fp strict",
                                           "heat2d steps=40 h=1500 w=300 rate=0.2 --fp strict",
                                           "gauss_seidel sweeps=6 n=900 omega=1.3 --fp strict",
                                           "matmul m=3 n=4 p=200000 alpha=2"));

TEST_P(Threads, ShareTheWorkOfARankAndSendNothing) {
  const std::string words = GetParam();
  const std::string call =
      sample(words.substr(0, words.find(' '))) + words.substr(words.find(' ')) + " --machine default";
  const nlohmann::json alone = passes(1, call + " --threads 3");
  EXPECT_THAT(alone.dump(), HasSubstr("on 1 ranks of 3 threads"));
  EXPECT_EQ(total(alone, "bytes_sent"), 0);
  passes(2, call + " --threads 2");
}

// The threads take many steps without joining, and a panel overtakes an update.
TEST_F(Command, ThreadsKeepTheOrderOfManyShortStepsEvenIfOpenMpGivesFewer) {
  for (const char* words :
       {"lu.c n=300 --block 8", "cholesky.c n=300 --block 8", "edit_distance.c m=900 n=700 --block 16"}) {
    const std::string call =
        fmt::format(LOOPCAST_NESTS "/algorithms/{} --spread --fp strict --threads 3 --repeat 3", words);
    EXPECT_THAT(passes(1, call).dump(), HasSubstr("of 3 threads"));
    const ScopedVariable fewer("OMP_THREAD_LIMIT", "2");
    passes(1, call);
  }
}

TEST_F(Command, TheDefaultThreadsHeedOpenMpAndTheAffinity) {
  for (const char* limit : {"OMP_NUM_THREADS=1 ", "taskset -c 0 "})
    EXPECT_THAT(shell(logged + limit + LOOPCAST_COMMAND " run " + heat).errors,
                HasSubstr("uses 1 thread in each rank"));
}

TEST_F(Command, TheEnvironmentAsksForAProfileAndATimeline) {
  const Outcome outcome =
      shell("env LOOPCAST_PROFILE=1 LOOPCAST_TIMELINE=@/time.json " + two_ranks + " --repeat 2 --grid 2");
  EXPECT_THAT(outcome.errors, ::testing::StartsWith("heat2d: 2 calls on 2 ranks"));
  EXPECT_THAT(outcome.errors, HasSubstr("predicted"));
  std::set<std::pair<int, std::string>> seen;
  const nlohmann::json timeline = nlohmann::json::parse(text_in(path("time.json")));
  for (const nlohmann::json& event : timeline.at("traceEvents")) {
    if (event.at("ph") == "X" && event.at("cat") == "heat2d" && event.at("dur") >= 0)
      seen.emplace(event.at("pid"), event.at("name"));
  }
  for (const char* phase : {"planning", "computing", "waiting"})
    EXPECT_TRUE(seen.contains({0, phase}) && seen.contains({1, phase})) << phase;

  const Outcome refused = shell("env LOOPCAST_TIMELINE=@/missing/time.json " + two_ranks);
  EXPECT_EQ(refused.status, 2);
  EXPECT_THAT(refused.errors, HasSubstr("missing/time.json"));
}

}  // namespace
}  // namespace loopcast
