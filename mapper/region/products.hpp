#pragma once

// Complex contractions as real ones. `re += a * c - b * d` becomes `re += a * c; re -= b * d`, so a complex matrix
// product is four real products, each with the tuned kernel. That regroups a sum, which only relaxed mode allows.

#include "mapper/region/residual.hpp"

namespace loopcast::control {

void split_sums_of_products(Residual& residual);

}  // namespace loopcast::control
