#pragma once

#include <cstdint>
#include <vector>

namespace loopcast {

/// One bit for each dimension of the grid.
using GridDims = unsigned;

constexpr bool has_dim(GridDims dims, int grid_dim) {
  return (dims >> grid_dim & 1U) != 0;
}

/// The ranks along each allocation row, and how virtual processors are dealt out to them.
struct Grid {
  std::vector<int> parts{};
  std::int64_t block = 0;  ///< if positive, block-cyclically; otherwise one block for each rank
  /// Along the first row, each rank stands for this many consecutive workers, and holds the blocks of them all.
  int threads = 1;

  [[nodiscard]] int threads_along(int grid_dim) const { return grid_dim == 0 ? threads : 1; }
  [[nodiscard]] int workers_along(int grid_dim) const { return parts[grid_dim] * threads_along(grid_dim); }
  /// The ranks that differ only along these dimensions.
  [[nodiscard]] int ranks_along(GridDims dims) const {
    int ranks = 1;
    for (int g = 0; g < std::ssize(parts); ++g) ranks *= has_dim(dims, g) ? parts[g] : 1;
    return ranks;
  }
  [[nodiscard]] int ranks() const { return ranks_along(~0U); }
  /// The steps by which the last worker of a pipeline follows the first.
  [[nodiscard]] int lag_of(const std::vector<int>& flow) const {
    int lag = 0;
    for (int g = 0; g < std::ssize(flow); ++g) lag += flow[g] == 0 ? 0 : workers_along(g) - 1;
    return lag;
  }
  bool operator==(const Grid&) const = default;
};

}  // namespace loopcast
