#pragma once

// What each rank does in one step, by plain arithmetic. No table here grows with the ranks.

#include <vector>

#include "mapper/comm/placement.hpp"

namespace loopcast {

/// One rank's part of one step.
struct TileSet {
  struct Reach {
    bool is_used = false;
    bool is_written = false;
    Region box{};
    Region written{};
  };

  Vector values{};      ///< of the plan's parameters, with the bounds of all the rank's blocks together
  Region processors{};  ///< by grid dimension; each run is the side of a tile
  std::vector<Reach> footprints{};
  int thread = 0;        ///< if it is the part of one of the rank's threads
  bool is_seam = false;  ///< see threads.hpp
};

class Geometry {
 public:
  /// Without `code`, the plan's formulas are interpreted.
  Geometry(const LoweredPlan& lowered, const Placement& placement, const CompiledFormula* code = nullptr);

  [[nodiscard]] const LoweredPlan& lowered() const { return plan_; }
  [[nodiscard]] const Placement& placement() const { return placement_; }

  // The ranks of the grid, numbered in its row-major order, are the workers.

  [[nodiscard]] int workers() const { return workers_; }
  [[nodiscard]] int rank_of(int worker) const;
  /// -1 for a rank outside the grid.
  [[nodiscard]] int worker_of(int rank) const;
  [[nodiscard]] int coordinate(int worker, int grid_dim) const {
    return worker / worker_strides_[grid_dim] % plan_.grid.parts[grid_dim];
  }
  /// The worker that differs from this one only in one coordinate.
  [[nodiscard]] int moved(int worker, int grid_dim, int to) const {
    return worker + ((to - coordinate(worker, grid_dim)) * worker_strides_[grid_dim]);
  }
  /// Of the workers that differ from this one only along `dims`: the first, and this one's position among them.
  [[nodiscard]] int first_along(int worker, GridDims dims) const;
  [[nodiscard]] int place_along(int worker, GridDims dims) const;

  /// The parameters' values before the first step.
  [[nodiscard]] Vector initial_values() const;

  /// Finds a worker's part of the step whose coordinates are in `values`. Returns false if it has none.
  bool locate(int stage, const Vector& values, int worker, TileSet& tile_set) const;
  /// The parts of the worker's threads that have work, in order, given the whole or some of its processors.
  [[nodiscard]] std::vector<TileSet> by_thread(int stage, const TileSet& whole, int worker) const;
  /// Completes a tile set whose step and processors are set. Returns false if it has no work.
  bool find_footprints(int stage, TileSet& tile_set) const;

  bool evaluate(int formula, const Vector& values, Interval* box) const;
  /// Whether a rank's threads are at different places in a pipeline.
  [[nodiscard]] bool is_staggered(int stage) const;
  /// Takes a worker's lag off the step in `values`, and finds the virtual processors that have work then, on any rank.
  bool find_reach(int stage, Vector& values, int worker, int thread, Interval* reach) const;
  /// The elements that one of a footprint's formulas gives for some processors, whose bounds it writes to `values`.
  bool find_region(int formula, const Footprint& footprint, Vector& values, const Region& processors,
                   Region& region) const;

  /// Calls `visit` with `values` set to the bounds of each tile in turn.
  template <class Visit>
  void for_each_tile(const TileSet& tile_set, Vector& values, const Visit& visit, int g = 0) const {
    if (g == plan_.grid_dims()) return visit();
    const Span& side = tile_set.processors[g];
    for (Interval run = side.run_from(side.lo); !run.empty(); run = side.run_from(run.hi)) {
      values[plan_.lo_position(g)] = run.lo;
      values[plan_.lo_position(g) + 1] = run.hi;
      for_each_tile(tile_set, values, visit, g + 1);
    }
  }

 private:
  /// As `locate`, for one thread or, with -1, for the rank as one.
  bool locate_part(int stage, const Vector& values, int worker, int thread, TileSet& tile_set) const;
  void extend(int stage, TileSet& whole, const TileSet& part) const;
  /// The worker's coordinate, or its thread's among the threads of all.
  [[nodiscard]] int place(int worker, int thread, int grid_dim) const;

  const LoweredPlan& plan_;
  const Placement& placement_;
  const CompiledFormula* code_;
  int workers_;
  std::vector<int> worker_strides_;
};

/// The members of a span within a range, with lo and hi drawn in to the first and the last.
Span narrowed(Span span, const Interval& range);

/// The part of a rank's home that a variable in rounds has in one round. All have the same shape.
Region home_in_round(const LoweredPlan& lowered, int variable, Region home, std::int64_t round);

/// The home of a rank with its ghost margins.
Region with_margins(Region home, const Distribution& distribution, const Vector& margins);

/// What a rank stores of a variable: its home with its margins, or with rounds the part of the first.
Region stored_region(const LoweredPlan& lowered, const Placement& placement, int variable, const Region& home);

inline bool lies_within(const Region& inner, const Region& outer) {
  return overlap(inner, outer) == volume(inner);
}

}  // namespace loopcast
