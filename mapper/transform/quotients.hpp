#pragma once

#include "mapper/ir/program.hpp"

namespace loopcast {

/// Makes each quotient of sizes in a subscript a size of its own, so that `a[i + n / 2]` is affine to the search.
/// The program stays as it is if that passes its budget.
Program with_named_quotients(const Program& program);

}  // namespace loopcast
