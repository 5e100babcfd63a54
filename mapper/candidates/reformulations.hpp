#pragma once

// Plans of other programs with the same results, which spend memory on copies to save time.

#include <memory>
#include <string>
#include <vector>

#include "mapper/allocation/settings.hpp"
#include "mapper/comm/plan.hpp"

namespace loopcast {

struct Reformulation {
  std::vector<std::shared_ptr<const Plan>> plans;  ///< of one program
  std::string note;
  bool is_asked_for = false;  ///< by the settings, so it need not be faster
};

/// A closure in blocks of pivots (transform/pivot_copies.hpp); under a memory cap, a contraction in a few numbers of
/// layers (transform/layers.hpp); and if the plain program `scales_badly`, one on transposed copies
/// (transform/transposed.hpp).
std::vector<Reformulation> reformulations(const Analysis& analysis, const WorkEstimate& workload, const Sizes& sizes,
                                          int ranks, const Settings& settings, bool scales_badly);

}  // namespace loopcast
