#pragma once

// Plans of other programs with the same results, most of which spend memory on copies to save time.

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
  bool has_copies = true;
};

/// How the best plan of the plain program falls short.
struct Shortfall {
  bool scales_badly = false;
  bool has_long_pipeline = false;
};

/// A closure in blocks of pivots (transform/pivot_copies.hpp); under a memory cap, a contraction in a few numbers of
/// layers (transform/layers.hpp); for a long pipeline, one without carried scalars (transform/carries.hpp); and for
/// what scales badly, one on transposed copies (transform/transposed.hpp). `analysis` is of `source`, once it is
/// prepared.
std::vector<Reformulation> reformulations(const Program& source, const Analysis& analysis, const WorkEstimate& workload,
                                          const Sizes& sizes, int ranks, const Settings& settings, Shortfall shortfall);

}  // namespace loopcast
