// What follows from where the ranks run, and from what is measured there.

#include <gmock/gmock.h>

#include "runtime/machine/calibration.hpp"
#include "runtime/machine/topology.hpp"
#include "runtime/transport/launcher.hpp"

namespace loopcast {
namespace {

using ::testing::ElementsAre;

Site on_host(std::int64_t host, std::uint64_t cores = 0xff) {
  return {.host = host,
          .system = host,
          .most_threads = 64,
          .hardware = {.host_cores = 8, .host_threads = 8, .job_cores = 8, .cores = {cores}, .home = {cores}}};
}

TEST(Topology, PutsTheRanksOfAHostTogether) {
  const Topology dealt = topology_of({on_host(9), on_host(4), on_host(9), on_host(4), on_host(7), on_host(9)});
  EXPECT_THAT(dealt.grid_positions, ElementsAre(0, 3, 1, 4, 5, 2));
  EXPECT_EQ(dealt.hosts, 3);
  EXPECT_THAT(topology_of({on_host(9), on_host(9), on_host(4)}).grid_positions, ElementsAre(0, 1, 2));
}

TEST(Topology, ThreadsNeverOutnumberTheCores) {
  EXPECT_EQ(topology_of({on_host(1)}).threads, 8);
  EXPECT_EQ(topology_of({on_host(1), on_host(1), on_host(1), on_host(2)}).threads, 2);
  EXPECT_EQ(topology_of({on_host(1, 0x0f), on_host(1, 0xf0)}).threads, 4);
  EXPECT_FALSE(topology_of({on_host(1, 1), on_host(1, 2)}).is_oversubscribed);

  const Topology crowded = topology_of({on_host(1, 3), on_host(1, 3), on_host(1, 3)});
  EXPECT_EQ(crowded.threads, 1);
  EXPECT_TRUE(crowded.is_oversubscribed);

  Site container = on_host(2);
  container.system = 1;
  EXPECT_EQ(topology_of({on_host(1), container}).threads, 4);
}

TEST(Topology, ThreadsHeedOtherRanksQuotasAndOpenMp) {
  const auto threads_with = [](std::int64_t Site::* limit, std::int64_t value) {
    Site site = on_host(1);
    site.*limit = value;
    return topology_of({site, site}).threads;
  };
  EXPECT_EQ(threads_with(&Site::job_ranks, 4), 2);
  EXPECT_EQ(threads_with(&Site::unplaced_ranks, 2), 2);
  EXPECT_EQ(threads_with(&Site::core_quota, 6), 3);
  EXPECT_EQ(threads_with(&Site::most_threads, 1), 1);
}

TEST(Topology, RanksOutsideTheCommunicatorTakeNoCoreFromBoundOnes) {
  Site site = on_host(1, 0x03);
  site.job_ranks = 4;
  EXPECT_FALSE(topology_of({site}).is_oversubscribed);
  EXPECT_EQ(topology_of({site}).threads, 2);
  site.job_ranks = 1;
  site.unplaced_ranks = 1000;  // they may be on other hosts
  EXPECT_FALSE(topology_of({site}).is_oversubscribed);
  site.job_ranks = 9;
  EXPECT_TRUE(topology_of({site}).is_oversubscribed);
}

TEST(Topology, TheHardwareThreadsOfACoreCountAsOne) {
  Site site = on_host(1, 0x01);
  site.hardware.home = {0x03};
  EXPECT_EQ(topology_of({site}).threads, 1);
  EXPECT_EQ(topology_of({site, site}).own_cores, 0);
  EXPECT_FALSE(topology_of({site, site}).is_oversubscribed);
}

TEST(Topology, PlansForTheHostWithTheLeastMemoryForARank) {
  Site large = on_host(1);
  Site small = on_host(2);
  large.hardware.memory_bytes = (std::int64_t{8} << 30) + 12288;
  small.hardware.memory_bytes = std::int64_t{6} << 30;
  const HostMemory memory = topology_of({large, large, small}).memory;
  EXPECT_EQ(memory.bytes, std::int64_t{8} << 30);
  EXPECT_EQ(memory.ranks, 2);
}

TEST(Launch, TellsTheTasksOfASlurmStepOnThisHost) {
  setenv("SLURM_STEP_TASKS_PER_NODE", "4(x2),3,16(x10)", 1);
  for (const auto& [node, tasks] : {std::pair("0", 4), {"1", 4}, {"2", 3}, {"12", 16}, {"13", -1}}) {
    setenv("SLURM_NODEID", node, 1);
    EXPECT_EQ(find_launch().ranks_on_host.value_or(-1), tasks) << node;
  }
  unsetenv("SLURM_STEP_TASKS_PER_NODE");
  unsetenv("SLURM_NODEID");
}

TEST(Calibration, RoundsAwayNoiseButNotAnotherMachine) {
  const Machine usual;
  Machine measured;
  measured.contraction_rate *= 1.2;
  measured.latency *= 30;
  measured.bandwidth /= 4.2;
  const Machine taken = rounded(measured);
  EXPECT_EQ(taken.contraction_rate, usual.contraction_rate);
  EXPECT_EQ(taken.latency, 32 * usual.latency);
  EXPECT_EQ(taken.bandwidth, usual.bandwidth / 4);
}

}  // namespace
}  // namespace loopcast
