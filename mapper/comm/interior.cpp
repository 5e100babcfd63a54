#include "mapper/comm/interior.hpp"

#include <algorithm>

namespace loopcast {
namespace {

/// A block must be this many times as thick as its halo.
constexpr std::int64_t least_thickness = 4;

/// How far the footprints reach beyond their homes. 0 if they do not, or if the part cannot be split.
std::int64_t halo_depth(const LoweredStage& stage, const TileSet& whole,
                        const std::vector<std::optional<Region>>& homes) {
  std::int64_t depth = 0;
  for (std::size_t w = 0; w < stage.footprints.size(); ++w) {
    const TileSet::Reach& reach = whole.footprints[w];
    const std::optional<Region>& home = homes[stage.footprints[w].variable];
    if (!reach.is_used) continue;
    if (!home || overlap(reach.box, *home) == 0 || (reach.is_written && !lies_within(reach.written, *home))) return 0;
    for (std::size_t d = 0; d < home->size(); ++d) {
      depth = std::max({depth, (*home)[d].lo - reach.box[d].lo, reach.box[d].hi - (*home)[d].hi});
    }
  }
  return depth;
}

}  // namespace

std::vector<TileSet> split_off_interior(const Geometry& geometry, int index, const TileSet& whole,
                                        const std::vector<std::optional<Region>>& homes) {
  const LoweredPlan& plan = geometry.lowered();
  const LoweredStage& stage = plan.stages[index];
  const auto is_reduced = [](const Footprint& footprint) { return footprint.reduction != Reduction::none; };
  if (plan.grid.block > 0 || stage.kind != LoweredStage::Kind::parallel ||
      std::ranges::any_of(stage.footprints, is_reduced))
    return {};
  const std::int64_t depth = halo_depth(stage, whole, homes);
  const auto is_thin = [&](const Span& side) { return side.size() < least_thickness * depth; };
  if (depth == 0 || std::ranges::any_of(whole.processors, is_thin)) return {};

  const auto away_from_home = [&](const TileSet& part) {
    std::int64_t elements = 0;
    for (std::size_t w = 0; w < stage.footprints.size(); ++w) {
      const TileSet::Reach& reach = part.footprints[w];
      if (reach.is_used)
        elements += volume(reach.box) - overlap(reach.box, homes[stage.footprints[w].variable].value());
    }
    return elements;
  };
  std::vector<TileSet> parts{whole};
  for (int g = 0; g < plan.grid_dims(); ++g) {
    for (const bool at_start : {true, false}) {
      TileSet inner = parts[0];
      TileSet strip = parts[0];
      const std::int64_t cut = at_start ? inner.processors[g].lo + depth : inner.processors[g].hi - depth;
      (at_start ? inner : strip).processors[g].lo = cut;
      (at_start ? strip : inner).processors[g].hi = cut;
      if (!geometry.find_footprints(index, inner)) return {};
      if (away_from_home(inner) == away_from_home(parts[0])) continue;
      parts[0] = std::move(inner);
      if (geometry.find_footprints(index, strip)) parts.push_back(std::move(strip));
    }
  }
  if (away_from_home(parts[0]) > 0) return {};
  return parts;
}

}  // namespace loopcast
