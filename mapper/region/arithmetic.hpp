#pragma once

// C's operations on scalars, for values that are worked out while a routine runs.

#include <optional>
#include <span>
#include <string>

#include "mapper/ir/program.hpp"

namespace loopcast::control {

inline bool is_zero(Type type, const Scalar& value) {
  return is_floating(type) ? value.real == 0 : value.integer == 0;
}

/// Any operation but `&&`, `||` and `?:`. `from` is the type of the first operand. Integers wrap around, and nothing
/// comes of a division by zero.
std::optional<Scalar> compute(Expr::Op op, Type type, Type from, std::span<const Scalar> operands,
                              const std::string& function = "");

}  // namespace loopcast::control
