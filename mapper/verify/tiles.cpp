// What a kernel is compiled from is a block's share of its step, and it is told of every conflict within that.

#include <algorithm>

#include "mapper/verify/proof.hpp"

namespace loopcast::verify {
namespace {

void check_instances(const Plan& plan, int stage) {
  const std::map<int, isl::set>& tile = plan.tiles[stage].instances;
  require(tile.size() == plan.stages[stage].instances.size(), "a tile has other statements than its step");
  for (const auto& [s, given] : plan.stages[stage].instances) {
    const isl::set step = aligned(plan, given);
    isl::set block = step;
    for (int g = 0; g < plan.grid_dims(); ++g) {
      const isl::aff processor = to_isl(plan.mapping.allocation[g].statements[s], step.space());
      block = block.intersect(processor.ge_set(plan.lo_on(step.space(), g)))
                  .intersect(processor.lt_set(plan.hi_on(step.space(), g)));
    }
    require(tile.contains(s), "a tile has other statements than its step");
    // With deep ghosts, the transfers see to it that the tile has all that its home needs.
    const bool is_repeating = is_repeated(plan, stage, s);
    require(is_repeating || block.is_subset(tile.at(s)), "a tile lacks instances of its block");
    require(tile.at(s).is_subset(is_repeating ? step : block), "a tile has instances beyond its block");
  }
}

void check_conflicts(const Plan& plan, int stage, const std::vector<Conflict>& conflicts) {
  const TileInstances& tile = plan.tiles[stage];
  std::map<std::pair<AccessId, AccessId>, const Conflict*> told;
  for (const Conflict& conflict : tile.conflicts) told[{conflict.source, conflict.sink}] = &conflict;
  for (const Conflict& conflict : conflicts) {
    const auto source = tile.instances.find(conflict.source.statement);
    const auto sink = tile.instances.find(conflict.sink.statement);
    if (source == tile.instances.end() || sink == tile.instances.end()) continue;
    const isl::map within = isl_call(isl_map_align_params, conflict.pairs, source->second.space().params())
                                .intersect_domain(source->second)
                                .intersect_range(sink->second);
    const Conflict* known = told[{conflict.source, conflict.sink}];
    require(known == nullptr ? within.is_empty()
                             : isl_map_plain_is_equal(within.get(), known->pairs.get()) == isl_bool_true ||
                                   within.is_subset(known->pairs),
            "a kernel is not told of a conflict");
    require(
        known == nullptr || (known->is_reorderable <= conflict.is_reorderable && known->commutes <= conflict.commutes),
        "a kernel may reorder a conflict that does not commute");
  }
}

}  // namespace

void check_tile(const Plan& plan, int stage, const Conflicts& conflicts) {
  check_instances(plan, stage);
  if (conflicts) return check_conflicts(plan, stage, *conflicts);
  require(plan.grid_dims() == 0 && plan.stages.size() == 1 && plan.fixed_order &&
              isl_schedule_plain_is_equal(plan.fixed_order->get(), source_order(plan.program()).get()) == isl_bool_true,
          "the conflicts are not known, and the order is not the source's");
}

}  // namespace loopcast::verify
