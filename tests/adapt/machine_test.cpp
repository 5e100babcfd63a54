// What follows from where the ranks run, and from what is measured there.

#include <gmock/gmock.h>

#include "runtime/machine/calibration.hpp"
#include "runtime/machine/topology.hpp"

namespace loopcast {
namespace {

using ::testing::ElementsAre;

Site on_host(std::int64_t host, std::uint64_t cores = 0xff) {
  return {.host = host, .system = host, .most_threads = 64, .cores = {cores}};
}

TEST(Topology, SeatsTheRanksOfAHostTogether) {
  const Topology dealt = topology_of({on_host(9), on_host(4), on_host(9), on_host(4), on_host(7), on_host(9)});
  EXPECT_THAT(dealt.seats, ElementsAre(0, 3, 1, 4, 5, 2));
  EXPECT_EQ(dealt.hosts, 3);
  EXPECT_THAT(topology_of({on_host(9), on_host(9), on_host(4)}).seats, ElementsAre(0, 1, 2));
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
  EXPECT_EQ(threads_with(&Site::core_quota, 6), 3);
  EXPECT_EQ(threads_with(&Site::most_threads, 1), 1);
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
