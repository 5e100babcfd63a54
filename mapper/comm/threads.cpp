#include "mapper/comm/threads.hpp"

#include <algorithm>
#include <cstdlib>

namespace loopcast {
namespace {

bool follows_one_index(const LoweredVariable& variable) {
  std::int64_t weight = 0;
  for (const std::int64_t factor : variable.allocation.linear) weight += std::abs(factor);
  return weight == 1;
}

/// Whether one tile repeats a write where another reads or writes.
bool disturbs(const std::vector<Footprint>& footprints, const TileSet& writer, const TileSet& other) {
  for (std::size_t w = 0; w < footprints.size(); ++w) {
    for (std::size_t o = 0; o < footprints.size() && footprints[w].is_repeated && writer.footprints[w].is_written;
         ++o) {
      if (footprints[o].variable == footprints[w].variable && footprints[o].is_repeated &&
          other.footprints[o].is_used && overlap(writer.footprints[w].written, other.footprints[o].box) > 0)
        return true;
    }
  }
  return false;
}

/// Empty if what remains of the blocks would still meet.
std::vector<TileSet> with_seams(const Geometry& geometry, int stage, const std::vector<TileSet>& blocks,
                                std::int64_t width) {
  const std::vector<Footprint>& footprints = geometry.lowered().stages[stage].footprints;
  std::vector<TileSet> parts;
  for (const TileSet& block : blocks) {
    const auto add = [&](std::int64_t lo, std::int64_t hi, bool is_seam) {
      TileSet part = block;
      part.processors[0] = {lo, hi};
      part.is_seam = is_seam;
      if (lo < hi && geometry.find_footprints(stage, part)) parts.push_back(std::move(part));
    };
    const Span& side = block.processors[0];
    const std::int64_t first = side.lo + (&block == &blocks.front() ? 0 : width);
    const std::int64_t last = side.hi - (&block == &blocks.back() ? 0 : width);
    add(side.lo, first, true);
    add(first, last, false);
    add(last, side.hi, true);
  }
  for (const TileSet& one : parts) {
    const auto meets = [&](const TileSet& other) {
      return &one != &other && !other.is_seam && disturbs(footprints, one, other);
    };
    if (!one.is_seam && std::ranges::any_of(parts, meets)) return {};
  }
  return parts;
}

}  // namespace

std::vector<TileSet> share_out(const Geometry& geometry, int index, const TileSet& whole, int worker) {
  const LoweredPlan& plan = geometry.lowered();
  const LoweredStage& stage = plan.stages[index];
  if (plan.grid.threads == 1) return {whole};
  std::vector<TileSet> blocks = geometry.by_thread(index, whole, worker);
  if (stage.kind != LoweredStage::Kind::deep_ghosts || blocks.size() <= 1) return blocks;

  const auto allows_seams = [&](const Footprint& footprint) {
    // Copying a seam back would undo what another footprint writes in place meanwhile.
    const auto writes_beside = [&](const Footprint& other) {
      return other.variable == footprint.variable && other.written >= 0 && !other.is_repeated &&
             other.reduction == Reduction::none;
    };
    return !footprint.is_repeated || (follows_one_index(plan.variables[footprint.variable]) &&
                                      std::ranges::none_of(stage.footprints, writes_beside));
  };
  if (!std::ranges::all_of(stage.footprints, allows_seams)) return {whole};
  const auto thickness = [](const TileSet& block) { return block.processors[0].size(); };
  const std::int64_t thinnest = thickness(std::ranges::min(blocks, {}, thickness));
  for (std::int64_t width = stage.ghost_depth + 1; 2 * width <= thinnest; width += ceil_div(width, 4)) {
    if (std::vector<TileSet> parts = with_seams(geometry, index, blocks, width); !parts.empty()) return parts;
  }
  return {whole};
}

Region allocated_to(const LoweredVariable& variable, const Span& processors, Region box, const Vector& sizes) {
  const std::int64_t offset = variable.allocation.offset(sizes);
  for (std::size_t d = 0; d < box.size(); ++d) {
    const std::int64_t sign = variable.allocation.linear[d];
    if (sign == 0) continue;
    box[d].lo = std::max(box[d].lo, sign > 0 ? processors.lo - offset : offset - processors.hi + 1);
    box[d].hi = std::min(box[d].hi, sign > 0 ? processors.hi - offset : offset - processors.lo + 1);
  }
  return box;
}

}  // namespace loopcast
