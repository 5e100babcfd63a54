#pragma once

// All ranks' parts of one step, and the exchanges among them that are collective.
//
// A sub-communicator is a line, plane or block of the grid: the workers that differ only along some of its dimensions.
// If all members of a sub-communicator have the same footprint, what their own homes hold of it travels by one
// collective operation: a broadcast or an all-gather before the tiles, and a reduction after them. In LU on a square
// grid, each row of the grid is a sub-communicator for A[i][k], and each column for A[k][j]. In every other exchange
// each pair of ranks has data of its own, so it is sent directly.

#include <vector>

#include "mapper/comm/geometry.hpp"

namespace loopcast {

/// One bit for each grid dimension that a sub-communicator spans; 0 for no sub-communicator.
using SubcommDims = unsigned;

/// The kinds of sub-communicator that a grid has, the largest first. With fewer than four members, a tree spares its
/// root nothing.
std::vector<SubcommDims> subcomm_kinds(const Grid& grid);
int subcomm_size(const Grid& grid, SubcommDims dims);

class CommunicationPattern {
 public:
  explicit CommunicationPattern(const Geometry& geometry);

  /// Turns to the step whose coordinates are in `values`.
  void locate(int stage, const Vector& values);

  /// Null if the worker has no part in the step.
  [[nodiscard]] const TileSet* tile_set(int worker) const { return has_work_[worker] ? &tile_sets_[worker] : nullptr; }
  [[nodiscard]] SubcommDims subcomm(int worker, int footprint) const {
    return kinds_.empty() ? 0 : subcomms_[worker][footprint];
  }
  /// Whether a rank is a member of the worker's sub-communicator for a footprint.
  [[nodiscard]] bool is_subcomm_member(int worker, int footprint, int rank) const;

 private:
  void find_subcomms(const Footprint& footprint, int w, SubcommDims dims);

  const LoweredPlan& plan_;
  const Geometry& geometry_;
  std::vector<SubcommDims> kinds_;
  std::vector<TileSet> tile_sets_;
  std::vector<bool> has_work_;
  std::vector<std::vector<SubcommDims>> subcomms_;  ///< by worker and footprint
  std::vector<bool> is_united_;                     ///< by the first worker of a sub-communicator
};

}  // namespace loopcast
