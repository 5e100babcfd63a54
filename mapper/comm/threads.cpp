#include "mapper/comm/threads.hpp"

#include <algorithm>
#include <cstdlib>

namespace loopcast {
namespace {

bool follows_one_index(const Itinerary::Variable& variable) {
  std::int64_t weight = 0;
  for (const std::int64_t factor : variable.allocation.linear) weight += std::abs(factor);
  return weight == 1;
}

/// Whether one tile repeats a write where another reads or writes.
bool disturbs(const std::vector<Window>& windows, const Footprint& writer, const Footprint& other) {
  for (std::size_t w = 0; w < windows.size(); ++w) {
    for (std::size_t o = 0; o < windows.size() && is_repeated(windows[w]) && writer.windows[w].is_written; ++o) {
      if (windows[o].variable == windows[w].variable && is_repeated(windows[o]) && other.windows[o].is_used &&
          overlap(writer.windows[w].written, other.windows[o].box) > 0)
        return true;
    }
  }
  return false;
}

/// Empty if what remains of the blocks would still meet.
std::vector<Footprint> with_seams(const Geometry& geometry, int stage, const std::vector<Footprint>& blocks,
                                  std::int64_t width) {
  const std::vector<Window>& windows = geometry.itinerary().stages[stage].windows;
  std::vector<Footprint> parts;
  for (const Footprint& block : blocks) {
    const auto add = [&](std::int64_t lo, std::int64_t hi, bool is_seam) {
      Footprint part = block;
      part.processors[0] = {lo, hi};
      part.is_seam = is_seam;
      if (lo < hi && geometry.find_windows(stage, part)) parts.push_back(std::move(part));
    };
    const Span& side = block.processors[0];
    const std::int64_t first = side.lo + (&block == &blocks.front() ? 0 : width);
    const std::int64_t last = side.hi - (&block == &blocks.back() ? 0 : width);
    add(side.lo, first, true);
    add(first, last, false);
    add(last, side.hi, true);
  }
  for (const Footprint& one : parts) {
    const auto meets = [&](const Footprint& other) {
      return &one != &other && !other.is_seam && disturbs(windows, one, other);
    };
    if (!one.is_seam && std::ranges::any_of(parts, meets)) return {};
  }
  return parts;
}

}  // namespace

std::vector<Footprint> share_out(const Geometry& geometry, int index, const Footprint& whole, int worker) {
  const Itinerary& plan = geometry.itinerary();
  const Itinerary::Stage& stage = plan.stages[index];
  if (plan.grid.threads == 1) return {whole};
  std::vector<Footprint> blocks = geometry.by_thread(index, whole, worker);
  if (!stage.ghost_depth || blocks.size() <= 1) return blocks;

  const auto allows_seams = [&](const Window& window) {
    // Copying a seam back would undo what another window writes in place meanwhile.
    const auto writes_beside = [&](const Window& other) {
      return other.variable == window.variable && other.written >= 0 && !is_repeated(other) &&
             other.reduction == Reduction::none;
    };
    return !is_repeated(window) ||
           (follows_one_index(plan.variables[window.variable]) && std::ranges::none_of(stage.windows, writes_beside));
  };
  if (!std::ranges::all_of(stage.windows, allows_seams)) return {whole};
  const auto thickness = [](const Footprint& block) { return block.processors[0].size(); };
  const std::int64_t thinnest = thickness(std::ranges::min(blocks, {}, thickness));
  for (std::int64_t width = *stage.ghost_depth + 1; 2 * width <= thinnest; width += ceil_div(width, 4)) {
    if (std::vector<Footprint> parts = with_seams(geometry, index, blocks, width); !parts.empty()) return parts;
  }
  return {whole};
}

Region allocated_to(const Itinerary::Variable& variable, const Span& processors, Region box, const Vector& sizes) {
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
