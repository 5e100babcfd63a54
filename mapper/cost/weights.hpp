#pragma once

// What the user's weights of arrays add to the cost of a plan.

#include "mapper/cost/cost.hpp"

namespace loopcast {

/// The seconds by which a plan is held back in the choice: an array's traffic counts as many times as its weight.
double surcharge_for_weights(const Plan& plan, const Cost& cost, const Settings& settings);

}  // namespace loopcast
