// The cost model must price a statement as the kind of kernel that it gets.

#include <gmock/gmock.h>

#include "jit/orc/host.hpp"
#include "jit/schedule/order.hpp"
#include "jit/schedule/stage_tile.hpp"
#include "mapper/cost/pace.hpp"
#include "tests/mapper/planned.hpp"

namespace loopcast::testing {
namespace {

TEST(KernelFamily, IsAContractionWhereTheKernelHasRegisterTiles) {
  std::set<std::string> contractions;
  for (const std::string& name : sample_names("algorithms")) {
    const TestNest nest = TestNest::sample(name);
    const Planned planned(nest, nest.lines("bench")[0], 1, {.candidate = 0});
    const StageTile tile = tile_of(planned.plan, 0, planned.cost.typical[0]);
    const tiling::References references = tiling::find_references(tile.program, tile.tile);
    const WorkEstimate& workload = planned.choice.workload;
    if (family_of(planned.plan, 0, workload.heaviest, workload) != KernelFamily::contraction) continue;
    contractions.insert(name);
    EXPECT_TRUE(has_contraction(tiling::find_fast_order(tile.program, tile.tile, references, host_processor()).value()))
        << name;
  }
  EXPECT_THAT(contractions, ::testing::IsSupersetOf(
                                {"algorithms/matmul", "algorithms/lu", "algorithms/cholesky", "algorithms/gram"}));
  EXPECT_FALSE(contractions.contains("algorithms/nbody"));
}

}  // namespace
}  // namespace loopcast::testing
