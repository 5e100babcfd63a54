#pragma once

// The price of a stage's kernel instruction, and of the copies around it, for one rank in one step. A tile costs its
// arithmetic or the streaming of its footprints, whichever is longer.

#include "mapper/cost/work.hpp"

namespace loopcast {

/// What a rank holds between steps.
struct Holdings {
  std::vector<std::optional<Region>> regions{};  ///< by variable: its home, with margins
  double bytes = 0;
};

Holdings holdings_of(const LoweredPlan& plan, const Placement& placement, int rank);

/// Whether a box takes only a part of each row of some storage.
bool has_gaps(const Region& box, const std::optional<Region>& held);

/// What starting its rows adds to the streaming of a box, in bytes for each of its own.
double row_start_share(const Region& box, const std::optional<Region>& held, double element_bytes);

class KernelTime {
 public:
  struct Price {
    double seconds = 0;
    double chain = 0;  ///< the instances of the busiest thread, times the threads
    StageWork::Amount work{};
    double buffered_bytes = 0;
  };

  KernelTime(const Plan& plan, int stage, const Geometry& geometry, const WorkEstimate& workload,
             const Machine& machine);

  Price of(const TileSet& tile_set, int worker, const Holdings& held);
  /// The parameters of the busiest tile that it has priced.
  [[nodiscard]] const Vector& typical() const { return typical_; }

 private:
  [[nodiscard]] double element_bytes(int variable) const;
  [[nodiscard]] bool are_transposes(const Footprint& first, const Footprint& second) const;
  [[nodiscard]] double new_share(const TileSet& tile_set, int w) const;
  [[nodiscard]] double bytes_between_uses(const TileSet& tile_set, const Holdings& held) const;
  std::pair<StageWork::Amount, StageWork::Amount> count_work(const TileSet& tile_set, int worker);
  void note_typical(const TileSet& tile_set, Vector& values, int g = 0);

  const Plan& plan_;
  int index_;
  const LoweredStage& stage_;
  const Geometry& geometry_;
  const Machine& machine_;
  StageWork work_;
  double busiest_ = 0;
  Vector typical_;
};

}  // namespace loopcast
