#pragma once

#include <vector>

#include "mapper/comm/geometry.hpp"
#include "mapper/cost/pace.hpp"

namespace loopcast {

/// Counts the statement instances of a stage's tiles, and times their arithmetic.
class StageWork {
 public:
  struct Amount {
    double instances = 0;
    double owned_instances = 0;  ///< without those that deep ghosts repeat
    double seconds = 0;
    double packed_seconds = 0;  ///< apart from those: of contractions, without their packing
    double tiles = 1;

    void operator+=(const Amount& more) {
      instances += more.instances;
      owned_instances += more.owned_instances;
      seconds += more.seconds;
      packed_seconds += more.packed_seconds;
      tiles += more.tiles;
    }
  };

  StageWork(const Plan& plan, int index, const WorkEstimate& workload, const Machine& machine);
  [[nodiscard]] Amount of(const Geometry& geometry, const TileSet& tile_set) const;

  /// How good an example of the stage one tile is: high if it is large and holds all the statements.
  [[nodiscard]] double rating(const Vector& values) const;

  /// Whether a footprint is elsewhere in each step, so that the cache does not hold it from the step before.
  [[nodiscard]] bool moves_on(int footprint) const { return moves_on_[footprint]; }

  /// How often a tile streams a footprint that the cache cannot hold.
  [[nodiscard]] double sweeps(int footprint) const { return sweeps_[footprint]; }

 private:
  struct Part {
    Counter counter;
    Pace pace;
  };

  std::vector<Part> parts_;
  std::vector<bool> moves_on_;
  std::vector<double> sweeps_;
  std::vector<Counter> owned_;  ///< empty unless instances are repeated
};

}  // namespace loopcast
