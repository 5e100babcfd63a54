#pragma once

// What it takes to walk through a plan, given its formulas. It is plain data, so the cache can keep it without isl.

#include <cstdint>
#include <optional>
#include <vector>

#include "mapper/ir/affine.hpp"

namespace loopcast {

/// The ranks along each allocation row, and how virtual processors are dealt out to them.
struct Grid {
  std::vector<int> parts{};
  std::int64_t block = 0;  ///< if positive, block-cyclically; otherwise one block for each rank
  /// Along the first row, each rank stands for this many consecutive workers, and holds the blocks of them all.
  int threads = 1;

  [[nodiscard]] int threads_along(int grid_dim) const { return grid_dim == 0 ? threads : 1; }
  [[nodiscard]] int workers_along(int grid_dim) const { return parts[grid_dim] * threads_along(grid_dim); }
  /// The steps by which the last worker of a pipeline follows the first.
  [[nodiscard]] int lag_of(const std::vector<int>& flow) const {
    int lag = 0;
    for (int g = 0; g < std::ssize(flow); ++g) lag += flow[g] == 0 ? 0 : workers_along(g) - 1;
    return lag;
  }
  bool operator==(const Grid&) const = default;
};

/// The part of one array that a rank's tiles reach in one step through a group of accesses.
struct Footprint {
  /// In this dimension every subscript is the operation's virtual processor plus an offset, so a rank that has
  /// every P-th block of processors needs every P-th block of indices.
  struct Tie {
    int grid_dim = 0;
    Affine offset{};
    bool operator==(const Tie&) const = default;
  };

  int variable = -1;
  std::vector<AccessId> accesses{};
  int box = -1;      ///< the formula of all its elements
  int written = -1;  ///< the formula of those that go back to their homes, if any do
  std::vector<std::optional<Tie>> ties{};
  /// If set, each rank accumulates from the neutral value, and the homes fold the results together.
  Reduction reduction = Reduction::none;
  bool needs_values = true;  ///< false if the tile writes every element before it reads it
  bool is_returned = true;   ///< false if each home repeats the writes to its elements, as with deep ghosts
  bool is_far = false;       ///< it serves the far instances of one `FarRead`
};

struct LoweredPlan {
  /// See `loopcast::Stage`.
  struct Stage {
    int depth = 0;
    std::vector<int> flow{};
    int delay = 0;
    int reach = -1;
    std::vector<Footprint> footprints{};
    std::optional<std::int64_t> ghost_depth{};  ///< with deep ghosts: along the first grid dimension
    bool has_reductions = false;
  };
  struct Variable {
    Type type = Type::f64;
    int parameter = -1;
    bool is_written = false;
    bool is_in_rounds = false;
    Affine allocation{};  ///< along the first grid dimension, if there is one
  };

  Grid grid{};
  std::vector<Stage> stages{};
  std::vector<Variable> variables{};
  std::int64_t round_length = 0;
  int sizes = 0;       ///< how many of the parameters are sizes
  int parameters = 0;  ///< the sizes, the step coordinates, then lo and hi for each grid dimension

  [[nodiscard]] int grid_dims() const { return static_cast<int>(grid.parts.size()); }
  /// Positions among the parameters.
  [[nodiscard]] int step_position(int coordinate) const { return sizes + coordinate; }
  [[nodiscard]] int lo_position(int grid_dim) const { return parameters - (2 * (grid_dims() - grid_dim)); }
};

}  // namespace loopcast
