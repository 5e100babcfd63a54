#pragma once

// All ranks' parts of one step, and the exchanges among them that are collective.
//
// A team is a line, plane or block of the grid: the workers that differ only along some of its dimensions. If all
// members of a team have the same window, what their own homes hold of it travels by one collective operation: a
// broadcast or an all-gather before the tiles, and a reduction after them. In LU on a square grid, each row of the
// grid is a team for A[i][k], and each column for A[k][j]. In every other exchange each pair of ranks has data of its
// own, so it is sent directly.

#include <vector>

#include "mapper/comm/geometry.hpp"

namespace loopcast {

/// One bit for each grid dimension that a team spans; 0 for no team.
using TeamDims = unsigned;

/// The kinds of team that a grid has, the largest first. With fewer than four members, a tree spares its root nothing.
std::vector<TeamDims> team_kinds(const Grid& grid);
int team_size(const Grid& grid, TeamDims dims);

class Scene {
 public:
  explicit Scene(const Geometry& geometry);

  /// Turns to the step whose coordinates are in `values`.
  void locate(int stage, const Vector& values);

  /// Null if the worker has no part in the step.
  [[nodiscard]] const Footprint* footprint(int worker) const {
    return has_work_[worker] ? &footprints_[worker] : nullptr;
  }
  [[nodiscard]] TeamDims team(int worker, int window) const { return kinds_.empty() ? 0 : teams_[worker][window]; }
  /// Whether a rank is a member of the worker's team for a window.
  [[nodiscard]] bool is_teammate(int worker, int window, int rank) const;

 private:
  void find_teams(const Window& window, int w, TeamDims dims);

  const Itinerary& plan_;
  const Geometry& geometry_;
  std::vector<TeamDims> kinds_;
  std::vector<Footprint> footprints_;
  std::vector<bool> has_work_;
  std::vector<std::vector<TeamDims>> teams_;  ///< by worker and window
  std::vector<bool> is_united_;               ///< by the first worker of a team
};

}  // namespace loopcast
