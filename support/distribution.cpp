#include "support/distribution.hpp"

#include <algorithm>
#include <cstdlib>
#include <numeric>

namespace loopcast {

Span Axis::span(int coordinate) const {
  if (parts == 1) return {extent.lo, extent.hi};
  if (block > 0 && !cuts.empty())
    return {extent.lo, extent.hi, block * (cuts[coordinate + 1] - cuts[coordinate]), block * cuts.back(),
            phase + (block * cuts[coordinate])};
  if (block > 0) return {extent.lo, extent.hi, block, block * parts, phase + (block * coordinate)};
  return {cuts[coordinate], cuts[coordinate + 1]};
}

int Axis::coordinate_of(std::int64_t index) const {
  if (parts == 1) return 0;
  if (block > 0) {
    const std::int64_t turn = floor_div(index - phase, block);
    const std::int64_t round = cuts.empty() ? parts : cuts.back();
    index = turn - (floor_div(turn, round) * round);
    if (cuts.empty()) return static_cast<int>(index);
  }
  return static_cast<int>(std::upper_bound(cuts.begin() + 1, cuts.end() - 1, index) - cuts.begin() - 1);
}

Distribution Distribution::on_rank(const Box& box, int rank) {
  Distribution whole{.first_rank = rank};
  for (const Interval& side : box) whole.axes.push_back({.extent = side});
  return whole;
}

Box Distribution::box() const {
  Box whole;
  for (const Axis& axis : axes) whole.push_back(axis.extent);
  return whole;
}

Distribution Distribution::in_slabs(const Box& box, std::size_t dimension, int ranks) {
  Distribution slabs = on_rank(box, 0);
  if (ranks == 1) return slabs;
  Axis& axis = slabs.axes[dimension];
  const std::int64_t extent = box[dimension].hi;
  axis.parts = ranks;
  axis.rank_stride = 1;
  for (int rank = 0; rank <= ranks; ++rank)
    axis.cuts.push_back((extent / ranks * rank) + (extent % ranks * rank / ranks));
  return slabs;
}

std::size_t widest_dimension(const Box& frame, int ranks) {
  const std::int64_t plenty = std::int64_t{8} * ranks;
  return std::ranges::max_element(frame, {}, [&](const Interval& side) { return std::min(side.hi, plenty); }) -
         frame.begin();
}

std::optional<Distribution> Distribution::in_rows(const Box& frame) const {
  if (frame == box()) return *this;
  const std::int64_t row = row_length(box(), frame);
  if (row == 0 || axes[0].block > 0 ||
      std::ranges::any_of(axes[0].cuts, [&](std::int64_t cut) { return cut % row != 0; }))
    return std::nullopt;
  Distribution split = on_rank(frame, first_rank);
  std::copy_backward(axes.begin() + 1, axes.end(), split.axes.end());
  split.axes[0] = {frame[0], axes[0].parts, axes[0].rank_stride, axes[0].cuts};
  for (std::int64_t& cut : split.axes[0].cuts) cut /= row;
  return split;
}

std::optional<Region> Distribution::home(int rank) const {
  int offset = rank - first_rank;
  for (const Axis& axis : axes) offset -= std::min(0, axis.rank_stride) * (axis.parts - 1);
  if (offset < 0) return std::nullopt;
  Region region;
  region.reserve(axes.size());
  int found = first_rank;
  for (const Axis& axis : axes) {
    int coordinate = axis.parts == 1 ? 0 : offset / std::abs(axis.rank_stride) % axis.parts;
    if (axis.rank_stride < 0) coordinate = axis.parts - 1 - coordinate;
    found += coordinate * axis.rank_stride;
    region.push_back(axis.span(coordinate));
  }
  if (found != rank || volume(region) == 0) return std::nullopt;
  return region;
}

void find_homes(const Distribution& distribution, const Region& region, std::vector<Share>& shares, int most) {
  shares.assign(1, {distribution.first_rank, 1});
  for (std::size_t d = 0; d < region.size(); ++d) {
    const Axis& axis = distribution.axes[d];
    const Span& side = region[d];
    const std::size_t known = shares.size();
    const int first = axis.coordinate_of(side.run_from(side.lo).lo);
    std::int64_t count = axis.coordinate_of(side.hi - 1) - first + 1;
    if (axis.block > 0) count = std::min<std::int64_t>(axis.parts, ceil_div(side.hi - side.lo, axis.block) + 1);
    // A span of whole blocks visits every few coordinates only.
    const bool has_whole_blocks = axis.block > 0 && axis.cuts.empty() && side.block == axis.block &&
                                  (side.phase - axis.phase) % axis.block == 0 && side.period % axis.block == 0;
    const std::int64_t stride = has_whole_blocks ? side.period / side.block : 1;
    if (has_whole_blocks) count = axis.parts / std::gcd<std::int64_t>(stride, axis.parts);
    const std::int64_t taken = std::min<std::int64_t>(count, most);
    const double weight = static_cast<double>(count) / static_cast<double>(taken);
    for (std::int64_t sample = 0; sample < taken; ++sample) {
      const std::int64_t k = taken == count ? sample : ((2 * sample) + 1) * count / (2 * taken);
      const auto coordinate = static_cast<int>((first + (k * stride)) % axis.parts);
      const std::int64_t shared = overlap(side, axis.span(coordinate));
      for (std::size_t s = 0; s < known && shared > 0; ++s) {
        shares.push_back(
            {shares[s].rank + (coordinate * axis.rank_stride), shares[s].elements * shared, shares[s].weight * weight});
      }
    }
    shares.erase(shares.begin(), shares.begin() + static_cast<std::ptrdiff_t>(known));
  }
}

}  // namespace loopcast
