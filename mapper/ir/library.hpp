#pragma once

#include "mapper/ir/program.hpp"

namespace loopcast {

/// From the library that the kernels call.
void* math_function(const std::string& name);

/// Works out, if its operands are constants, an operation that `simplified` leaves to run time because the result is
/// up to this host: a call of the C library, or a floating division by zero. Anything else comes back as it is.
Expr evaluated_now(Expr operation);

}  // namespace loopcast
