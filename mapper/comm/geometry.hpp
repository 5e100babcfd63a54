#pragma once

// What each rank does in one step, by plain arithmetic. The executor and the cost model both read it from here.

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
  /// Interprets the plan's formulas.
  Geometry(const Plan& plan, const Placement& placement);
  Geometry(const LoweredPlan& lowered, const Placement& placement, const CompiledFormula* code);

  [[nodiscard]] const LoweredPlan& lowered() const { return plan_; }

  /// The ranks of the grid, in row-major order. A rank's position in this list is its worker number.
  [[nodiscard]] const std::vector<int>& ranks() const { return ranks_; }
  /// -1 for a rank outside the grid.
  [[nodiscard]] int worker_of(int rank) const { return rank < std::ssize(workers_) ? workers_[rank] : -1; }
  /// The first of the workers that differ from this one only along the grid dimensions whose bits are set.
  [[nodiscard]] int first_of_subcomm(int worker, unsigned dims) const;
  /// The parameters' values before the first step.
  [[nodiscard]] Vector initial_values() const;

  /// Finds a worker's part of the step whose coordinates are in `values`. Returns false if it has none.
  bool locate(int stage, const Vector& values, int worker, TileSet& tile_set) const;
  /// The parts of the worker's threads that have work, in order, given the whole or some of its processors.
  [[nodiscard]] std::vector<TileSet> by_thread(int stage, const TileSet& whole, int worker) const;
  /// Completes a tile set whose step and processors are set. Returns false if it has no work.
  bool find_footprints(int stage, TileSet& tile_set) const;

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
  /// Whether a rank's threads are at different places in a pipeline.
  [[nodiscard]] bool is_staggered(int stage) const;
  /// As `locate`, for one thread or, with -1, for the rank as one.
  bool locate_part(int stage, const Vector& values, int worker, int thread, TileSet& tile_set) const;
  void extend(int stage, TileSet& whole, const TileSet& part) const;
  bool evaluate(int formula, const Vector& values, Interval* box) const;
  bool find_region(int formula, const Footprint& footprint, const TileSet& tile_set, Region& region) const;

  const LoweredPlan& plan_;
  const Placement& placement_;
  const CompiledFormula* code_;
  const BoxFormula* formulas_ = nullptr;
  std::vector<int> ranks_;
  std::vector<int> workers_;
  std::vector<std::vector<int>> coordinates_;
};

/// The home of a rank with its ghost margins.
Region with_margins(Region home, const Distribution& distribution, const Vector& margins);

inline bool lies_within(const Region& inner, const Region& outer) {
  return overlap(inner, outer) == volume(inner);
}

}  // namespace loopcast
