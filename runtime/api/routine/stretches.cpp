#include "runtime/api/routine/stretches.hpp"

#include <algorithm>

#include "runtime/array/shape.hpp"

namespace loopcast::detail {
namespace {

using control::OpaqueCall;
using Kind = control::Share::Kind;

/// A table that all ranks read moves to all of them for good, unless it is larger.
constexpr std::int64_t most_bytes_replicated = std::int64_t{1} << 20;

std::int64_t bytes_of(const control::Operand& operand) {
  return volume(box_of(operand.shape)) * static_cast<std::int64_t>(size_of(operand.type));
}

/// The line by which the homes are cut: the middle one of a stencil, and the first of a written slab.
OpaqueCall::Line own_line(const OpaqueCall::Array& array) {
  std::vector<OpaqueCall::Line> lines = array.lines;
  std::ranges::sort(lines, {}, [](const OpaqueCall::Line& line) { return std::pair(line.slope == 0, line.offset); });
  const auto moving = std::ranges::count_if(lines, [](const OpaqueCall::Line& line) { return line.slope != 0; });
  return lines[array.operand.is_written ? 0 : moving / 2];
}

/// Nothing unless the homes are slabs in the order of the ranks, and share the iterations about evenly.
std::vector<std::int64_t> cuts_along(const OpaqueCall& call, const OpaqueCall::Array& array,
                                     const Ownership& ownership) {
  const OpaqueCall::Line line = own_line(array);
  const Box frame = box_of(array.operand.shape);
  if (line.slope <= 0 || ownership.frame != frame || ownership.is_replicated) return {};
  const std::int64_t most = (ceil_div(call.turns, std::ssize(ownership.homes)) * 5 / 4) + 1;
  std::vector<std::int64_t> cuts{0};
  Region slab = region_of(frame);
  Span& side = slab[array.dimension];
  side.hi = 0;
  for (const std::optional<Region>& home : ownership.homes) {
    if (home) side = {side.hi, (*home)[array.dimension].hi};
    const std::int64_t end = std::clamp<std::int64_t>(ceil_div(side.hi - line.offset, line.slope), 0, call.turns);
    if ((home && *home != slab) || end - cuts.back() > most) return {};
    cuts.push_back(end);
  }
  cuts.back() = call.turns;
  return cuts;
}

std::vector<std::int64_t> cuts_of(const OpaqueCall& call, std::span<const OwnershipPtr> current, int ranks) {
  std::vector<std::int64_t> cuts;
  for (int rank = 0; rank <= ranks; ++rank)
    cuts.push_back((call.turns / ranks * rank) + (call.turns % ranks * rank / ranks));
  std::pair<std::int64_t, bool> heaviest{0, false};
  for (std::size_t id = 0; id < current.size(); ++id) {
    const OpaqueCall::Array& array = call.arrays[id];
    if (!current[id] || array.kind != Kind::slab) continue;
    const std::pair weight(bytes_of(array.operand), array.operand.is_written);
    std::vector<std::int64_t> own =
        weight > heaviest ? cuts_along(call, array, *current[id]) : std::vector<std::int64_t>{};
    if (own.empty()) continue;
    cuts = std::move(own);
    heaviest = weight;
  }
  return cuts;
}

Stretches::Need slab_need(const OpaqueCall::Array& array, const std::vector<std::int64_t>& cuts) {
  const Box frame = box_of(array.operand.shape);
  const std::int64_t extent = frame[array.dimension].hi;
  const OpaqueCall::Line own = own_line(array);
  const auto ranks = std::ssize(cuts) - 1;
  // Where the home of the ranks from this one on begins, or ends if the line falls.
  const auto border = [&](std::int64_t rank) {
    if (rank == 0 || cuts[rank] == cuts.back()) return (rank == 0) == (own.slope >= 0) ? 0 : extent;
    return std::clamp<std::int64_t>(own.offset + (own.slope * (own.slope >= 0 ? cuts[rank] : cuts[rank] - 1)), 0,
                                    extent);
  };
  Homes parts(ranks);
  Homes homes;
  std::int64_t margin = 0;
  for (std::int64_t rank = 0; rank < ranks; ++rank) {
    Span& home = homes.emplace_back(region_of(frame)).value()[array.dimension];
    home = {std::min(border(rank), border(rank + 1)), std::max(border(rank), border(rank + 1))};
    if (cuts[rank] == cuts[rank + 1]) continue;
    Span& part = parts[rank].emplace(region_of(frame))[array.dimension] = {extent, 0};
    for (const OpaqueCall::Line& line : array.lines) {
      for (const std::int64_t turn : {cuts[rank], cuts[rank + 1] - 1}) {
        const std::int64_t index = line.offset + (line.slope * turn);
        part = {std::clamp<std::int64_t>(index, 0, part.lo), std::clamp(index + 1, part.hi, extent)};
      }
    }
    if (part.size() > 0) margin = std::max({margin, home.size() == 0 ? extent : home.lo - part.lo, part.hi - home.hi});
  }
  Stretches::Need need{place(frame, std::move(parts))};
  if (margin > std::max<std::int64_t>(extent / ranks / 4, 2)) return need;
  need.homes = place(frame, std::move(homes));
  need.margins.resize(frame.size());
  need.margins[array.dimension] = margin;
  if (!covers(*need.homes, need.margins, *need.parts)) need.homes = nullptr;
  return need;
}

Stretches::Need need_of(const OpaqueCall& call, const OpaqueCall::Array& array, const std::vector<std::int64_t>& cuts) {
  const Box frame = box_of(array.operand.shape);
  const int ranks = static_cast<int>(cuts.size()) - 1;
  if (call.mode == OpaqueCall::Mode::one_rank) {
    const OwnershipPtr first = place(Distribution::on_rank(frame, 0), ranks);
    return {first, first};
  }
  const OwnershipPtr all = replicate(frame, ranks);
  if (call.mode == OpaqueCall::Mode::every_rank || (ranks == 1 && array.kind == Kind::whole)) return {all, all};
  if (array.kind == Kind::slab) return slab_need(array, cuts);
  if (array.kind == Kind::scratch) return {place(frame, Homes(ranks, region_of(array.window)))};
  return {all, array.kind == Kind::whole && bytes_of(array.operand) <= most_bytes_replicated ? all : nullptr};
}

}  // namespace

Stretches stretches_of(const OpaqueCall& call, std::span<const OwnershipPtr> current, int ranks) {
  Stretches result{cuts_of(call, current, ranks)};
  for (const OpaqueCall::Array& array : call.arrays)
    result.needs.push_back(array.operand.object == nullptr ? Stretches::Need{} : need_of(call, array, result.cuts));
  return result;
}

bool covers(const Ownership& homes, const Shape& margins, const Ownership& parts) {
  if (homes.frame != parts.frame) return false;
  for (std::size_t rank = 0; rank < parts.homes.size(); ++rank) {
    if (!parts.homes[rank]) continue;
    if (!homes.homes[rank]) return false;
    for (std::size_t d = 0; d < parts.frame.size(); ++d) {
      const Span& home = (*homes.homes[rank])[d];
      const Span& part = (*parts.homes[rank])[d];
      const std::int64_t margin = d < margins.size() ? margins[d] : 0;
      if (home.block != 0 || part.lo < home.lo - margin || part.hi > home.hi + margin) return false;
    }
  }
  return true;
}

}  // namespace loopcast::detail
