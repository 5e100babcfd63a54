#include "runtime/array/ownership.hpp"

#include <algorithm>
#include <set>

#include "support/digest.hpp"

namespace loopcast::detail {
namespace {

/// Makes equal sets compare equal: an empty home is none, and a phase lies within its period.
void normalize(Homes& homes) {
  for (std::optional<Region>& home : homes) {
    if (home && volume(*home) == 0) home.reset();
    if (!home) continue;
    for (Span& side : *home) {
      if (side.block > 0) side.phase -= floor_div(side.phase, side.period) * side.period;
    }
  }
}

Homes homes_of(const Distribution& distribution, int ranks) {
  Homes homes;
  for (int rank = 0; rank < ranks; ++rank) homes.push_back(distribution.home(rank));
  normalize(homes);
  return homes;
}

/// The rank whose box starts at this corner, or -1.
int rank_at(const Homes& homes, const std::vector<std::int64_t>& corner) {
  const auto found = std::ranges::find_if(homes, [&](const std::optional<Region>& home) {
    return home && std::ranges::equal(*home, corner, {}, &Span::lo);
  });
  return found == homes.end() ? -1 : static_cast<int>(found - homes.begin());
}

/// A guess that is right if each box is a cell of a grid of cuts, and the ranks count along that grid.
Distribution guess_grid(const Box& frame, const Homes& homes) {
  std::vector<std::int64_t> corner(frame.size(), 0);
  Distribution grid{.first_rank = rank_at(homes, corner)};
  for (std::size_t d = 0; d < frame.size(); ++d) {
    std::set<std::int64_t> cuts{0, frame[d].hi};
    for (const std::optional<Region>& home : homes) {
      if (home) cuts.insert((*home)[d].lo);
    }
    Axis& axis = grid.axes.emplace_back(Axis{.extent = frame[d]});
    if (cuts.size() <= 2) continue;
    axis.cuts.assign(cuts.begin(), cuts.end());
    axis.parts = static_cast<int>(cuts.size()) - 1;
    corner[d] = axis.cuts[1];
    axis.rank_stride = rank_at(homes, corner) - grid.first_rank;
    corner[d] = 0;
  }
  return grid;
}

/// A guess that is right if the boxes are slabs of one dimension in the order of the ranks, empty ones among them.
Distribution guess_slabs(const Box& frame, const Homes& homes, std::size_t dimension) {
  Distribution line = Distribution::on_rank(frame, 0);
  Axis& axis = line.axes[dimension];
  axis = {.extent = frame[dimension], .parts = static_cast<int>(homes.size()), .rank_stride = 1, .cuts = {0}};
  for (const std::optional<Region>& home : homes) axis.cuts.push_back(home ? (*home)[dimension].hi : axis.cuts.back());
  return line;
}

bool is_dense_grid(Distribution grid, int ranks) {
  std::ranges::sort(grid.axes, {}, [](const Axis& axis) { return std::abs(axis.rank_stride); });
  std::int64_t covered = 1;
  for (const Axis& axis : grid.axes) {
    if (axis.parts > 1 && std::abs(axis.rank_stride) != covered) return false;
    covered *= axis.parts;
  }
  return grid.first_rank >= 0 && covered <= ranks;
}

std::optional<Distribution> find_distribution(const Box& frame, const Homes& homes) {
  std::int64_t held = 0;
  for (const std::optional<Region>& home : homes) held += home ? volume(*home) : 0;
  if (held != volume(frame)) return std::nullopt;
  std::vector<Distribution> guesses{guess_grid(frame, homes)};
  for (std::size_t d = 0; d < frame.size(); ++d) guesses.push_back(guess_slabs(frame, homes, d));
  const int ranks = static_cast<int>(homes.size());
  for (const Distribution& guess : guesses) {
    if (is_dense_grid(guess, ranks) && homes_of(guess, ranks) == homes) return guess;
  }
  return std::nullopt;
}

Ownership digested(Ownership ownership) {
  Digest digest(ownership.frame.size());
  for (const Interval& side : ownership.frame) digest.add(side.lo, side.hi);
  for (const std::optional<Region>& home : ownership.homes) {
    digest.add(home.has_value());
    if (!home) continue;
    for (const Span& side : *home) digest.add(side.lo, side.hi, side.block, side.period, side.phase);
  }
  ownership.digest = digest.value();
  return ownership;
}

}  // namespace

OwnershipPtr place(Box frame, Homes homes, std::optional<Distribution> distribution) {
  normalize(homes);
  if (!distribution) distribution = find_distribution(frame, homes);
  return std::make_shared<Ownership>(digested({std::move(frame), std::move(homes), std::move(distribution)}));
}

OwnershipPtr place(const Distribution& distribution, int ranks) {
  return place(distribution.box(), homes_of(distribution, ranks), distribution);
}

OwnershipPtr place_permuted(const Distribution& distribution, const std::vector<int>& grid_positions) {
  Homes homes;
  for (const int grid_position : grid_positions) homes.push_back(distribution.home(grid_position));
  const auto ownership = std::make_shared<Ownership>(*place(distribution.box(), std::move(homes), distribution));
  ownership->is_permuted = true;
  return ownership;
}

OwnershipPtr replicate(const Box& frame, int ranks) {
  if (ranks == 1 || volume(frame) == 0) return place(Distribution::on_rank(frame, 0), ranks);
  return std::make_shared<Ownership>(
      digested({.frame = frame, .homes = Homes(ranks, region_of(frame)), .is_replicated = true}));
}

OwnershipPtr slabs(const Box& frame, std::size_t dimension, int ranks) {
  return place(Distribution::in_slabs(frame, dimension, ranks), ranks);
}

OwnershipPtr cyclic_slabs(const Box& frame, std::size_t dimension, std::int64_t block, std::int64_t phase, int ranks) {
  Distribution cyclic = Distribution::on_rank(frame, 0);
  if (ranks > 1)
    cyclic.axes[dimension] = {
        .extent = frame[dimension], .parts = ranks, .rank_stride = 1, .block = block, .phase = phase};
  return place(cyclic, ranks);
}

OwnershipPtr spread(const Box& frame, int ranks) {
  return slabs(frame, widest_dimension(frame, ranks), ranks);
}

bool has_whole_cells(const Ownership& ownership, std::int64_t cell) {
  return ownership.frame.size() > 1 && ownership.frame.back().hi == cell &&
         std::ranges::all_of(ownership.homes,
                             [&](const std::optional<Region>& home) { return !home || home->back().size() == cell; });
}

bool is_balanced(const Ownership& ownership) {
  const std::int64_t share = ceil_div(volume(ownership.frame), std::ssize(ownership.homes));
  return std::ranges::all_of(ownership.homes, [&](const std::optional<Region>& home) {
    return !home || volume(*home) <= share + (share / 2);
  });
}

}  // namespace loopcast::detail
