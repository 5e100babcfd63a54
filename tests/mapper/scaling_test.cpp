// Plans for hundreds of ranks, and for hosts that share their links.

#include "mapper/comm/broadcast_tree.hpp"
#include "tests/mapper/planned.hpp"

namespace loopcast::testing {
namespace {

using ::testing::Each;
using ::testing::ElementsAre;
using ::testing::HasSubstr;

constexpr double mebibyte = 1 << 20;

TEST(HostBlocks, GiveEachHostABoxOfTheGrid) {
  const HostBlocks square({{4, 4, 2}, {4, 1, 2}});
  std::vector<int> positions;
  for (int slot = 0; slot < 17; ++slot) {
    positions.push_back(square.position_of(slot));
    EXPECT_EQ(square.slot_of(positions.back()), slot);
  }
  EXPECT_THAT(positions, ElementsAre(0, 1, 4, 5, 2, 3, 6, 7, 8, 9, 12, 13, 10, 11, 14, 15, 16));
  EXPECT_TRUE(square.reorders());
  EXPECT_FALSE(HostBlocks({{4, 4, 2}, {4, 1, 4}}).reorders());
  EXPECT_THAT(host_shape_for({{16, 16}, {16, 1}}, 16, false), ElementsAre(4, 4));
  EXPECT_THAT(host_shape_for({{8, 8}, {8, 1}}, 16, true), ElementsAre(2, 8));
  EXPECT_THAT(host_shape_for({{5, 6}, {6, 1}}, 16, false), ElementsAre(1, 2));
}

TEST(BroadcastTree, ReachesEachMemberOnceAndEntersEachHostOnce) {
  const HostBlocks members({{6, 4, 2}, {4, 1, 2}});
  for (const std::int64_t bytes : {8, 100'000, 50'000'000}) {
    const BroadcastTree tree(members, bytes);
    for (int root = 0; root < members.ranks(); ++root) {
      std::vector<int> reached{root};
      int crossings = 0;
      for (std::size_t next = 0; next < reached.size() && next < 100; ++next) {
        const int member = reached[next];
        for (const int child : tree.children(root, member)) {
          EXPECT_EQ(tree.parent(root, child), member);
          crossings += members.slot_of(child) / 4 != members.slot_of(member) / 4 ? 1 : 0;
          reached.push_back(child);
        }
      }
      EXPECT_EQ(tree.parent(root, root), -1);
      EXPECT_EQ(reached.size(), 24);
      EXPECT_EQ(std::set(reached.begin(), reached.end()).size(), 24);
      EXPECT_EQ(crossings, members.hosts() - 1);
    }
  }
}

TEST(Hosts, MakeAProductSlowerAndGetSquaresOfItsGrid) {
  const TestNest nest = TestNest::sample("algorithms/matmul");
  const char* const call = "m=4096 n=4096 p=4096 alpha=1";
  const Settings flat{.grid_dims = 2, .grid = {16, 16}};
  Settings levels = flat;
  levels.machine = {.ranks_per_host = 16, .network_bandwidth = 1e9};
  const Planned boxes(nest, call, 256, levels);
  EXPECT_THAT(boxes.placement.host_shape, ElementsAre(4, 4));
  EXPECT_GT(boxes.cost.seconds, 2 * Planned(nest, call, 256, flat).cost.seconds);
  const Cost in_rows = estimate(boxes.plan, on_hosts(boxes.placement, 16, true), boxes.choice.workload, 256,
                                levels.machine, Precision::close);
  EXPECT_GT(in_rows.seconds, 1.3 * boxes.cost.seconds);
}

TEST(ManyRanks, EveryLoopOrderOfAFactorisationGetsTwoDimensions) {
  for (const char* nest : {"algorithms/lu", "algorithms/cholesky", "scaling/lu_by_rows", "scaling/cholesky_by_rows"}) {
    const Planned planned(TestNest::sample(nest), "n=38400", 256);
    EXPECT_EQ(planned.plan.grid_dims(), 2) << nest;
    EXPECT_LT(planned.critical_path(), 1.4) << nest;
    EXPECT_LT(planned.cost.most(&Cost::Rank::bytes_received), 900 * mebibyte) << nest;
  }
}

TEST(ManyRanks, AFactorisationGetsBlocksThatSuitItsKernels) {
  const Planned planned(TestNest::sample("algorithms/lu"), "n=6720", 64, {.machine = {.ranks_per_host = 16}});
  EXPECT_EQ(planned.plan.grid_dims(), 2);
  EXPECT_GE(planned.plan.grid.block, 48);
}

TEST(ManyRanks, AClosureTakesABlockOfPivotsInAStep) {
  const Planned planned(TestNest::sample("scaling/widest_paths"), "n=28800", 256);
  EXPECT_THAT(planned.plan.form(), HasSubstr("16 x 16 ranks"));
  Interval steps;
  const LoweredPlan& plan = planned.plan.lowered;
  plan.formulas[plan.steps.at(0).range].evaluate(Geometry(plan, planned.placement).initial_values().data(), &steps);
  EXPECT_EQ(steps.size(), 28800 / 48);
}

TEST(ManyRanks, ASourceRowKeepsTheDeepGhosts) {
  const Planned planned(TestNest::sample("scaling/three_fields"), "steps=100 h=32000 w=38400", 256);
  EXPECT_THAT(planned.plan.form(), HasSubstr("16 x 16 ranks, in blocks, with deep ghosts"));
}

TEST(ManyRanks, APrimeCountLeavesOneIdle) {
  const Planned planned(TestNest::sample("algorithms/matmul"), "m=16384 n=16384 p=16384 alpha=1", 257);
  EXPECT_THAT(planned.plan.grid.parts, ElementsAre(16, 16));
  EXPECT_EQ(planned.held("C").back(), 0);
}

TEST(ManyRanks, ASmallProblemTakesFewer) {
  const Planned planned(TestNest::sample("algorithms/conjugate_gradient"), "steps=10 n=1000", 1024);
  EXPECT_GT(planned.plan.grid.ranks(), 1);
  EXPECT_LT(planned.plan.grid.ranks(), 1024);
}

TEST(ManyRanks, AProductUnderACapRunsInLayers) {
  const Planned planned(TestNest::sample("algorithms/matmul"), "m=32768 n=32768 p=32768 alpha=1", 1024,
                        {.memory_cap = 256 << 20});
  EXPECT_TRUE(planned.plan.is_layered);
  EXPECT_LE(planned.cost.most(&Cost::Rank::bytes_received), 0.65 * 512 * mebibyte);
  EXPECT_LE(planned.cost.most(&Cost::Rank::peak_bytes), 256 * mebibyte);
  EXPECT_THAT(planned.held("A"), Each(1 << 20));
  EXPECT_THAT(planned.held("B"), Each(1 << 20));
}

}  // namespace
}  // namespace loopcast::testing
