#pragma once

// The cost of a plan, from a dry run of the steps that the executor would take.
//
// Each rank has a clock, and a step starts on a rank when the ranks that send to it have reached it. So waiting and
// the filling of pipelines count, and a balanced plan that is serial shows as such. Long loops are sampled.

#include <vector>

#include "mapper/allocation/settings.hpp"
#include "mapper/comm/geometry.hpp"

namespace loopcast {

struct Cost {
  struct Rank {
    double instances = 0;
    double bytes_received = 0;
    double peak_bytes = 0;
  };

  double seconds = 0;
  double longest_chain = 0;  ///< of statement instances, times the threads of a rank
  double buffer_bytes = 0;   ///< the part of the greatest peak that steps take and give back
  double sequential_instances = 0;
  std::vector<Rank> ranks{};
  /// By stage, the parameters of its busiest tile.
  std::vector<Vector> typical{};
  /// By stage and footprint, the bytes that cross ranks in all.
  std::vector<std::vector<double>> bytes_moved{};

  [[nodiscard]] double most(double Rank::* figure) const;
  /// Work as a multiple of an even share: 1 is perfect, and the number of ranks is serial.
  [[nodiscard]] double in_shares(double instances) const;
};

/// Looks at about `effort` tile sets of a rank in a step, whatever the sizes.
Cost estimate(const Plan& plan, const Placement& placement, const WorkEstimate& workload, int ranks,
              const Machine& machine, double effort);

/// The seconds that it takes to move an array between two distributions.
double moving_seconds(const Distribution& from, const Distribution& to, std::size_t element_size, int ranks,
                      const Machine& machine);

}  // namespace loopcast
