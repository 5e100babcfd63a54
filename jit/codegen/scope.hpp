#pragma once

#include <string>
#include <vector>

#include "jit/codegen/convex_set.hpp"
#include "jit/schedule/order.hpp"

namespace loopcast::tiling {

/// The loops around a node. Their positions are isl parameters, whose values are in `Emitter::names`.
struct Scope {
  std::vector<std::string> parameters{};
  Part reach{};                        ///< by statement, the points that they let through; all if it is absent
  llvm::Value* strip_start = nullptr;  ///< of the innermost strip that is longer than 1

  [[nodiscard]] isl::set confine(int statement, const isl::set& instances) const;
};

/// Gives a new isl parameter its value.
std::string bind(Frame& frame, Scope& scope, llvm::Value* value);

/// Confines the scope to `first <= row <= last + extra`.
void narrow(Scope& scope, const ScheduleRow& row, const std::string& first, const std::string& last,
            std::int64_t extra);

/// At least the values that the row takes on the part. The leaves pick out their own instances exactly.
Range range_of(Frame& frame, const Part& part, const ScheduleRow& row, const Scope& scope);

}  // namespace loopcast::tiling
