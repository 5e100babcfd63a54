#pragma once

// In a complex contraction, `re += a * c - b * d` becomes `re = (re + a * c) - b * d`, which is two multiply-adds and
// nothing more. That regroups a sum, which only relaxed mode allows.

#include "mapper/region/residual.hpp"

namespace loopcast::control {

void regroup_products(Residual& residual);

}  // namespace loopcast::control
