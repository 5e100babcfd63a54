#pragma once

// The cost of a plan, from a simulation of the instructions that the executor would run.
//
// Each rank has a clock (clocks.hpp), and a kernel starts when the ranks that send to it have reached its step.
// So waiting and the filling of pipelines count, and a balanced plan that is serial shows as such. Long loops are
// sampled.

#include "mapper/allocation/settings.hpp"
#include "mapper/comm/geometry.hpp"

namespace loopcast {

struct Cost {
  struct Rank {
    double instances = 0;
    double bytes_received = 0;
    double peak_bytes = 0;
    int count = 1;  ///< the ranks that it stands for
  };

  double seconds = 0;
  double bookkeeping_seconds = 0;  ///< the part of that in which the executor works steps out
  double computing_seconds = 0;    ///< in kernels, of all ranks together
  double longest_chain = 0;        ///< of statement instances, times the threads of a rank
  double buffer_bytes = 0;         ///< the part of the greatest peak that steps take and give back
  double sequential_instances = 0;
  int rank_count = 0;
  std::vector<Rank> ranks{};  ///< by cell, and then those outside the grid
  /// By stage, the parameters of its busiest tile.
  std::vector<Vector> typical{};
  /// By stage and footprint, the bytes that cross ranks in all.
  std::vector<std::vector<double>> bytes_moved{};
  std::vector<std::vector<double>> collective_bytes{};  ///< those of steps in which it has a collective

  [[nodiscard]] double most(double Rank::* figure) const;
  /// Work as a multiple of an even share: 1 is perfect, and the number of ranks is serial.
  [[nodiscard]] double in_shares(double instances) const;
};

/// How many steps are sampled: enough to compare candidates, or to report on one.
enum class Precision : std::uint8_t { rough, close };

/// Its time depends neither on the sizes nor on the number of ranks.
Cost estimate(const Plan& plan, const Placement& placement, const WorkEstimate& workload, int ranks,
              const Machine& machine, Precision precision);

/// The bytes a second that each rank gets when all send to all.
double bandwidth_for_all(const Machine& machine, int ranks);

/// The seconds that it takes to move an array between two distributions.
double moving_seconds(const Distribution& from, const Distribution& to, std::size_t element_size, int ranks,
                      const Machine& machine);

}  // namespace loopcast
