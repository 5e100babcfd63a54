#pragma once

// Block boundaries that give the ranks equal times, from the times that they have now.

#include <span>
#include <vector>

#include "runtime/tuning/plan_summary.hpp"

namespace loopcast {

/// The dimension of a grid along which moving the boundaries would gain most.
struct Imbalance {
  int grid_dim = -1;
  int slowest = 0;  ///< a coordinate along it
  double gain = 0;  ///< in the unit of the busy times
};

/// A rank's coordinate in a plan with blocks; -1 outside its grid.
int coordinate_of(const PlanSummary& summary, int position, int grid_dim);

/// A rank's block as a multiple of an even one, and how many such it would get through while the slowest rank does its
/// own. The sums of both over all ranks tell what any boundaries could gain at most.
std::pair<double, double> share_and_speed(const PlanSummary& summary, int position, double busy, double longest);

/// `busy` is by grid position, and leaves out the time that a rank waits.
Imbalance find_imbalance(const PlanSummary& summary, std::span<const double> busy);

BlockShares balanced_shares(const PlanSummary& summary, std::span<const double> busy, int grid_dim);

/// Whether all are close to an even share.
bool are_even(const BlockShares& shares);

}  // namespace loopcast
