#include "mapper/comm/far_reads.hpp"

#include <algorithm>

namespace loopcast {
namespace {

/// Each one doubles its statement in the kernel.
constexpr std::size_t most_far_reads = 3;

/// The virtual processor of the element that an instance accesses.
std::optional<Affine> home_of(const Plan& plan, int g, AccessId id) {
  const Program& program = plan.program();
  return compose(plan.mapping.allocation[g].arrays[access_of(program, id).variable], plan.analysis->subscripts[id],
                 program.statements[id.statement].loops.size());
}

std::optional<FarRead> split(const Plan& plan, const TileInstances& whole, AccessId read, int g, int direction) {
  const std::optional<Affine> home = home_of(plan, g, read);
  if (!home || home->linear == plan.mapping.allocation[g].statements[read.statement].linear) return std::nullopt;
  const isl::set& tile = whole.instances.at(read.statement);
  const isl::aff processor = to_isl(*home, tile.space());
  const isl::aff bound = direction > 0 ? plan.lo_on(tile.space(), g) : plan.hi_on(tile.space(), g);
  FarRead parts{tile.intersect(processor.ge_set(bound)), tile.intersect(processor.lt_set(bound))};
  if (direction < 0) std::swap(parts.near, parts.far);
  const auto keeps_clear = [&](const Conflict& conflict) {
    return (conflict.source != read || conflict.pairs.intersect_domain(parts.far).is_empty()) &&
           (conflict.sink != read || conflict.pairs.intersect_range(parts.far).is_empty());
  };
  if (parts.far.is_empty() || !std::ranges::all_of(whole.conflicts, keeps_clear)) return std::nullopt;
  return parts;
}

}  // namespace

std::map<AccessId, FarRead> find_far_reads(const Plan& plan, const Stage& stage, const TileInstances& tile) {
  std::map<AccessId, FarRead> found;
  if (stage.pipeline() == nullptr || plan.fixed_order) return found;
  std::set<AccessId> reads;
  for (const Conflict& conflict : tile.conflicts) {
    for (const AccessId id : {conflict.source, conflict.sink}) {
      if (!access_of(plan.program(), id).is_write) reads.insert(id);
    }
  }
  for (const AccessId read : reads) {
    for (int g = 0; g < plan.grid_dims() && found.size() < most_far_reads && !found.contains(read); ++g) {
      const int direction = stage.pipeline()->flow[g];
      if (std::optional<FarRead> parts = direction == 0 ? std::nullopt : split(plan, tile, read, g, direction))
        found.emplace(read, *parts);
    }
  }
  return found;
}

}  // namespace loopcast
