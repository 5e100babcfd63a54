#pragma once

#include <cstdint>
#include <limits>
#include <optional>
#include <vector>

#include "support/region.hpp"

namespace loopcast {

/// How the indices of one dimension are dealt out to `parts` coordinates.
struct Axis {
  Interval extent{};
  int parts = 1;
  int rank_stride = 0;  ///< coordinate c adds c * rank_stride to the rank; it may be negative
  /// In blocks: coordinate c holds cuts[c] <= i < cuts[c + 1], perhaps nothing. Unused if there is one part.
  std::vector<std::int64_t> cuts{};
  /// If positive, block-cyclically instead: index i goes to floor((i - phase) / block) mod parts. If there are cuts
  /// too, each round has cuts.back() blocks, of which coordinate c takes those from cuts[c] on, and at least one.
  std::int64_t block = 0;
  std::int64_t phase = 0;

  [[nodiscard]] Span span(int coordinate) const;
  [[nodiscard]] int coordinate_of(std::int64_t index) const;
  bool operator==(const Axis&) const = default;
};

/// The home rank of every element of an array: first_rank + the sum of coordinate * rank_stride over the axes.
/// The strides are those of a dense grid, so a rank has at most one set of coordinates.
struct Distribution {
  std::vector<Axis> axes{};
  int first_rank = 0;

  /// The whole box on one rank.
  static Distribution on_rank(const Box& box, int rank);
  /// Even blocks of one dimension, of a box that starts at 0.
  static Distribution in_slabs(const Box& box, std::size_t dimension, int ranks);

  [[nodiscard]] Box box() const;
  /// The elements whose home is `rank`; nothing if it has none.
  [[nodiscard]] std::optional<Region> home(int rank) const;
  /// The same homes, with the first dimension split into the first few of `frame`. Nothing unless the other dimensions
  /// agree, and the homes consist of whole rows of the new first one.
  [[nodiscard]] std::optional<Distribution> in_rows(const Box& frame) const;
  bool operator==(const Distribution&) const = default;
};

/// A rank and how many elements of some region it is the home of.
struct Share {
  int rank = 0;
  std::int64_t elements = 0;
  double weight = 1;  ///< how many homes like it it stands for
};

/// The outermost dimension that divides well among the ranks, or else the longest.
std::size_t widest_dimension(const Box& frame, int ranks);

/// Replaces `shares` by the homes of the region's elements; or by an even sample, if an axis has more than `most`.
void find_homes(const Distribution& distribution, const Region& region, std::vector<Share>& shares,
                int most = std::numeric_limits<int>::max());

}  // namespace loopcast
