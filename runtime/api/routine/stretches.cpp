#include "runtime/api/routine/stretches.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "runtime/array/shape.hpp"

namespace loopcast::detail {
namespace {

using control::OpaqueCall;
using Kind = control::Share::Kind;

/// In a cyclic deal, each rank gets about so many blocks.
constexpr std::int64_t blocks_for_a_rank = 64;
/// With so many operations for each byte, it hardly matters that the arrays must move there and back.
constexpr double operations_worth_a_byte = 32;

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
  const std::optional<Borders> borders = borders_of(ownership, box_of(array.operand.shape), array.dimension);
  if (line.slope <= 0 || !borders) return {};
  const std::int64_t most = (ceil_div(call.turns, std::ssize(ownership.homes)) * 5 / 4) + 1;
  std::vector<std::int64_t> cuts{0};
  for (const std::int64_t border : std::span(*borders).subspan(1)) {
    const std::int64_t end = std::clamp<std::int64_t>(ceil_div(border - line.offset, line.slope), 0, call.turns);
    if (end - cuts.back() > most) return {};
    cuts.push_back(end);
  }
  cuts.back() = call.turns;
  return cuts;
}

std::vector<std::int64_t> cuts_of(const OpaqueCall& call, std::span<const OwnershipPtr> current, int ranks) {
  std::vector<std::int64_t> cuts;
  for (int rank = 0; rank <= ranks; ++rank) cuts.push_back(chunk_of({0, call.turns}, rank, ranks).lo);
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

/// An indirect array stays in any slabs that are fair, unless the iterations have been cut by their work.
Stretches::Need indirect_need(const OpaqueCall::Array& array, std::size_t id, const OwnershipPtr& current,
                              const std::vector<std::int64_t>& cuts, const Hints& hints) {
  const Box frame = box_of(array.operand.shape);
  const int ranks = static_cast<int>(cuts.size()) - 1;
  const int dimension = array.kind == Kind::ordered ? 0 : array.dimension;
  const auto fair = [&](const OwnershipPtr& homes, std::int64_t most_shares) {
    std::optional<Borders> borders = homes ? borders_of(*homes, frame, dimension) : std::nullopt;
    const std::int64_t most = most_shares * ceil_div(frame[dimension].hi, ranks);
    const auto is_vast = [&](std::int64_t lo, std::int64_t hi) { return hi - lo > most; };
    return borders && std::ranges::adjacent_find(*borders, is_vast) == borders->end() ? borders : std::nullopt;
  };
  std::optional<Borders> borders = hints.borders.contains(id) ? std::optional(hints.borders.at(id)) : std::nullopt;
  const OwnershipPtr along = array.lines.empty() ? nullptr : slab_need(array, cuts).homes;
  if (!borders && !hints.cuts.empty()) borders = fair(along, ranks);
  // Two shares are all of it on two ranks.
  if (!borders && current && std::count(current->homes.begin(), current->homes.end(), std::nullopt) < ranks - 1)
    borders = fair(current, 2);
  if (!borders) borders = fair(along, 2);
  if (!borders) borders = fair(slabs(frame, dimension, ranks), ranks);
  const OwnershipPtr homes = slabs_between(borders.value(), frame, dimension);
  Stretches::Need need{homes, homes, Shape(frame.size()), std::move(*borders)};
  if (hints.margins.contains(id)) need.margins[dimension] = hints.margins.at(id);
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
  return {all, array.kind == Kind::whole && bytes_of(array.operand) <= control::most_bytes_replicated ? all : nullptr};
}

/// Lets the ranks take small blocks in turn, if the work is uneven, the iterations share no rows, and moving pays.
void deal_cyclically(const OpaqueCall& call, std::span<const OwnershipPtr> current, Stretches& stretches) {
  const auto ranks = std::ssize(stretches.cuts) - 1;
  if (!call.is_uneven || call.loop == nullptr || call.loop->needs_order() || call.inspector != nullptr ||
      call.turns < 2 * ranks)
    return;
  const std::int64_t block = std::max<std::int64_t>(1, call.turns / ranks / blocks_for_a_rank);
  std::vector<Stretches::Need> needs = stretches.needs;
  double moved = 0;
  for (std::size_t id = 0; id < needs.size(); ++id) {
    const OpaqueCall::Array& array = call.arrays[id];
    if (array.kind != Kind::slab) continue;
    const OpaqueCall::Line first = std::ranges::min(array.lines, {}, &OpaqueCall::Line::offset);
    const auto is_near = [&](const OpaqueCall::Line& line) {
      return line.slope == first.slope && line.offset - first.offset < first.slope;
    };
    if (!std::ranges::all_of(array.lines, is_near)) return;
    const OwnershipPtr homes = cyclic_slabs(box_of(array.operand.shape), array.dimension, first.slope * block,
                                            first.offset, static_cast<int>(ranks));
    needs[id] = {homes, homes};
    if (current[id] && current[id]->digest != homes->digest) moved += 2 * static_cast<double>(bytes_of(array.operand));
  }
  if (call.operations < operations_worth_a_byte * moved) return;
  stretches.needs = std::move(needs);
  stretches.block = block;
  stretches.last_rank = static_cast<int>((call.turns - 1) / block % ranks);
}

}  // namespace

Stretches stretches_of(const OpaqueCall& call, std::span<const OwnershipPtr> current, const Hints& hints, int ranks) {
  Stretches result{hints.cuts.empty() ? cuts_of(call, current, ranks) : hints.cuts};
  result.last_rank = static_cast<int>(std::ranges::lower_bound(result.cuts, call.turns) - result.cuts.begin()) - 1;
  for (std::size_t id = 0; id < call.arrays.size(); ++id) {
    const OpaqueCall::Array& array = call.arrays[id];
    result.needs.push_back(array.operand.object == nullptr ? Stretches::Need{}
                           : array.kind >= Kind::ordered   ? indirect_need(array, id, current[id], result.cuts, hints)
                                                           : need_of(call, array, result.cuts));
  }
  if (hints.cuts.empty()) deal_cyclically(call, current, result);
  return result;
}

Interval rows_of(const OpaqueCall::Array& array, Interval turns) {
  const OpaqueCall::Line first = std::ranges::min(array.lines, {}, &OpaqueCall::Line::offset);
  return {std::max<std::int64_t>(0, first.offset + (first.slope * turns.lo)),
          std::min(array.operand.shape[array.dimension], first.offset + (first.slope * turns.hi))};
}

Interval chunk_of(Interval stretch, std::int64_t chunk, std::int64_t chunks) {
  const auto start = [&](std::int64_t number) {
    return stretch.lo + (stretch.size() / chunks * number) + (stretch.size() % chunks * number / chunks);
  };
  return {start(chunk), start(chunk + 1)};
}

std::vector<std::int64_t> cuts_by_work(Channel& channel, const std::vector<std::int64_t>& cuts,
                                       std::span<const std::int64_t> work, double tolerated) {
  const int rank = channel.rank();
  const int ranks = channel.size();
  const std::vector<std::int64_t> totals = channel.gather_all({std::reduce(work.begin(), work.end())});
  const double share = static_cast<double>(std::reduce(totals.begin(), totals.end())) / ranks;
  if (static_cast<double>(std::ranges::max(totals)) <= tolerated * share) return {};
  // Each rank finds the cuts that fall within its own stretch.
  std::vector<std::int64_t> found(ranks + 1);
  auto before = static_cast<double>(std::reduce(totals.begin(), totals.begin() + rank));
  for (std::int64_t chunk = 0; chunk < std::ssize(work); ++chunk) {
    const Interval turns = chunk_of({cuts[rank], cuts[rank + 1]}, chunk, std::ssize(work));
    const auto own = static_cast<double>(work[chunk]);
    for (int cut = static_cast<int>(before / share) + 1; cut < ranks && cut * share <= before + own && own > 0; ++cut)
      found[cut] =
          turns.lo + std::llround(std::max(0.0, (cut * share) - before) / own * static_cast<double>(turns.size()));
    before += own;
  }
  channel.reduce_all(found, Reduction::max);
  found.back() = cuts.back();
  std::inclusive_scan(found.begin(), found.end(), found.begin(), std::ranges::max);
  return found == cuts ? std::vector<std::int64_t>{} : found;
}

bool covers(const Ownership& homes, const Shape& margins, const Ownership& parts) {
  if (homes.digest == parts.digest) return true;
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
