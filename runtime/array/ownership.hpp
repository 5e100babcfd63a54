#pragma once

// Who holds which elements, apart from any storage.

#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "support/distribution.hpp"

namespace loopcast::detail {

/// By rank, the region that it holds, if any.
using Homes = std::vector<std::optional<Region>>;

/// Every layout of a caller or of a plan comes down to this. Either no two homes overlap, or all are the whole frame.
struct Ownership {
  /// The indices that the homes are given in. As a rule it is the array's shape. But a nest may index a flat array of
  /// 10 elements as a[i * 4 + j]; its frame is then 3 x 4, with the elements in row-major order and 2 cells to spare.
  Box frame{};
  Homes homes{};
  std::optional<Distribution> distribution{};  ///< the same homes in the mapper's terms, if it has terms for them
  bool is_replicated = false;
  bool is_permuted = false;  ///< the ranks of `distribution` are grid positions
  std::uint64_t digest = 0;  ///< of the frame and the homes, which it stands for in comparisons
};

using OwnershipPtr = std::shared_ptr<const Ownership>;

/// If no distribution is given, one is found where the homes are the boxes of a grid of ranks.
OwnershipPtr place(Box frame, Homes homes, std::optional<Distribution> distribution = {});
OwnershipPtr place(const Distribution& distribution, int ranks);
/// The ranks of the distribution are grid positions, and `grid_positions` has that of each rank.
OwnershipPtr place_permuted(const Distribution& distribution, const std::vector<int>& grid_positions);
OwnershipPtr replicate(const Box& frame, int ranks);

/// Even blocks of one dimension.
OwnershipPtr slabs(const Box& frame, std::size_t dimension, int ranks);
/// Blocks of one dimension, which the ranks take in turn. One of rank 0 starts at `phase`.
OwnershipPtr cyclic_slabs(const Box& frame, std::size_t dimension, std::int64_t block, std::int64_t phase, int ranks);
/// The slabs that an array gets when nothing asks for another ownership.
OwnershipPtr spread(const Box& frame, int ranks);

/// Whether the last dimension has so many indices, and no home has only some of them.
bool has_whole_cells(const Ownership& ownership, std::int64_t cell);

/// Whether no rank holds much more than an even share.
bool is_balanced(const Ownership& ownership);

}  // namespace loopcast::detail
