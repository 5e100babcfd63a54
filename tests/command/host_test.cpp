// The settings of real jobs: limits of the process, bindings, launchers and the end of an application's life.

#include <sched.h>

#include "tests/command/command_fixture.hpp"

namespace loopcast {
namespace {

using ::testing::AnyOf;
using ::testing::HasSubstr;
using ::testing::Not;

const std::string heat = LOOPCAST_COMMAND " run " + sample("heat2d") + " steps=6 h=300 w=200 rate=0.2 ";
const std::string logged = "env LOOPCAST_LOG=1 ";

#ifndef __SANITIZE_ADDRESS__  // which maps terabytes

TEST_F(Command, RunsOrGivesAnErrorUnderAnyLimitOnItsAddressSpace) {
  const auto under = [&](int mebibytes, const std::string& arguments) {
    return shell(
        fmt::format("prlimit --as={} env LOOPCAST_CACHE_LIMIT=0 {}", std::int64_t{mebibytes} << 20, arguments));
  };
  // Below some limit, MPI itself cannot start.
  int least = 200;
  while (least < 4000 && under(least, LOOPCAST_COMMAND " run @/absent.c").status != 2) least += 20;
  int successes = 0;
  for (int limit = least + 20; limit < least + 420; limit += 40) {
    for (const char* options : {"", "--threads 64 --check"}) {
      const Outcome outcome = under(limit, heat + options);
      EXPECT_THAT(outcome.status, AnyOf(0, 3)) << limit << " MiB: " << outcome.errors;
      EXPECT_EQ(outcome.errors, outcome.status == 0 ? "" : "loopcast: error: out of memory\n") << limit << " MiB";
      successes += outcome.status == 0 ? 1 : 0;
    }
  }
  EXPECT_GE(successes, 10);
  const Outcome crowded = under(least + 400, "LOOPCAST_LOG=1 OMP_STACKSIZE=64M " + heat + "--threads 64 --spread");
  EXPECT_EQ(crowded.status, 0);
  EXPECT_THAT(crowded.errors, HasSubstr("no room for 64"));
}

#endif

TEST_F(Command, TheLibraryServesAnAtexitHandlerWithAColdOrAWarmCache) {
  for (int round = 0; round < 2; ++round) {
    const Outcome outcome = shell("env MALLOC_PERTURB_=165 " LOOPCAST_LAUNCHER " -n 2 " LOOPCAST_HOST " at-exit");
    EXPECT_EQ(outcome.status, 0) << outcome.errors;
    for (const char* part : {"corner 1\n", "'nest' is NULL", "smooth: S0 by", "cannot read a nest"})
      EXPECT_THAT(outcome.out, HasSubstr(part));
    // With a warm cache, LLVM's compiler is first used within the handler, and so has not shut down.
    EXPECT_EQ(occurrences(outcome.out, "cannot compile new code"), round == 0 ? 1 : 0);
  }
}

TEST_F(Command, AProfileKeepsNoCommunicatorOfARuntimeThatIsGone) {
  const Outcome outcome = shell("env LOOPCAST_PROFILE=1 " LOOPCAST_LAUNCHER " -n 2 " LOOPCAST_HOST " many-runtimes");
  EXPECT_EQ(outcome.status, 0);
  EXPECT_EQ(occurrences(outcome.errors, "smooth: 1 call on 2 ranks"), 3) << outcome.errors;
}

TEST_F(Command, NamesASlurmStepWhoseTasksCannotFindEachOther) {
  for (const char* task : {"SLURM_PROCID=0", "SLURM_PROCID=1", "SLURM_PROCID=0 PMIX_RANK=0"}) {
    const Outcome outcome = shell(fmt::format("env SLURM_STEP_NUM_TASKS=2 {} {}", task, heat));
    EXPECT_EQ(outcome.status, 3) << task;
    EXPECT_EQ(outcome.out, "");
    EXPECT_EQ(occurrences(outcome.errors, "--mpi=pmi2"), std::string(task) == "SLURM_PROCID=1" ? 0 : 1);
  }
  // A batch script, an interactive shell, a step of one task, and another launcher within a step.
  for (const char* setting : {"SLURM_NTASKS=2 SLURM_PROCID=0", "SLURM_STEP_NUM_TASKS=2 SLURM_PTY_PORT=1",
                              "SLURM_STEP_NUM_TASKS=1", "SLURM_STEP_NUM_TASKS=2 " LOOPCAST_LAUNCHER " -n 1"})
    EXPECT_EQ(shell(fmt::format("env {} {}", setting, heat)).status, 0) << setting;
}

/// The process runs on hardware threads 0 and 1, which hwloc is told are two cores, or one.
class TwoProcessors : public Command {
 protected:
  void SetUp() override {
    Command::SetUp();
    cpu_set_t own;
    if (sched_getaffinity(0, sizeof own, &own) != 0 || !CPU_ISSET(0, &own) || !CPU_ISSET(1, &own))
      GTEST_SKIP() << "it needs the processors 0 and 1";
  }

  static std::string on(const char* topology) {
    return fmt::format("taskset -c 0,1 {}HWLOC_THISSYSTEM=1 HWLOC_SYNTHETIC='{}' ", logged, topology);
  }
  const std::string two_cores = on("core:2 pu:1");
  const std::string one_core = on("core:1 pu:2");

  /// Two ranks, each bound to a processor.
  static std::string bound(const std::string& program) {
    return fmt::format(LOOPCAST_LAUNCHER " -n 1 taskset -c 0 {0} : -n 1 taskset -c 1 {0}", program);
  }
};

TEST_F(TwoProcessors, GiveTwoThreadsAlsoWhenOpenMpBindsThem) {
  for (const char* binding :
       {"", "OMP_PROC_BIND=true ", "OMP_PLACES=threads ", "OMP_PROC_BIND=spread OMP_PLACES='{0},{1}' "})
    EXPECT_THAT(shell(two_cores + binding + heat).errors, HasSubstr("uses 2 threads")) << binding;
  EXPECT_THAT(shell(two_cores + "OMP_PLACES='{1}' " + heat).errors, HasSubstr("uses 1 thread"));
}

TEST_F(TwoProcessors, OfOneCoreGiveOneThread) {
  EXPECT_THAT(shell(one_core + heat).errors, HasSubstr("uses 1 thread"));
}

TEST_F(TwoProcessors, AreNotOversubscribedByRuntimesOnSubcommunicators) {
  const std::string log = shell(two_cores + bound(LOOPCAST_HOST " alone")).errors;
  EXPECT_EQ(occurrences(log, "uses 1 thread"), 2) << log;
  EXPECT_THAT(log, Not(HasSubstr("ranks share cores")));
  EXPECT_THAT(shell(two_cores + LOOPCAST_LAUNCHER " -n 3 " LOOPCAST_HOST " alone").errors,
              HasSubstr("ranks share cores"));
}

TEST_F(TwoProcessors, AreOversubscribedByThreadsThatABindingKeepsOnOneCore) {
  const auto is_marked = [&](const std::string& topology, const std::string& options) {
    std::filesystem::remove_all(path("study"));
    EXPECT_EQ(shell(topology + LOOPCAST_COMMAND " scale " + sample("lu") + " n=9 --out @/study " + options).status, 0);
    return nlohmann::json::parse(text_in(path("study/scaling.json")))
        .at("/points/0/measured/oversubscribed"_json_pointer);
  };
  const std::string unbound = " --launcher 'env OMPI_MCA_hwloc_base_binding_policy=none " LOOPCAST_LAUNCHER "'";
  write("bind", "shift 2; exec taskset -c 0 \"$@\"");
  EXPECT_EQ(is_marked(two_cores, "--ranks 1 --threads 2" + unbound), false);
  EXPECT_EQ(is_marked(two_cores, "--ranks 1 --threads 2 --launcher 'sh @/bind'"), true);
  EXPECT_EQ(is_marked(one_core, "--ranks 2" + unbound), true);
}

TEST_F(TwoProcessors, AreMeasuredAgainUnderAnotherTransport) {
  const auto measures = [&](const std::string& setting) {
    return occurrences(shell(two_cores + setting + bound(heat)).errors, "just measured") == 1;
  };
  EXPECT_TRUE(measures(""));
  EXPECT_FALSE(measures("SLURM_JOB_ID=7 FI_PSM3_UUID=7 "));
  EXPECT_TRUE(measures("UCX_TLS=self,sm "));
  EXPECT_FALSE(measures("UCX_TLS=self,sm "));
}

}  // namespace
}  // namespace loopcast
