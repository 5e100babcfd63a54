#pragma once

// Boxes whose bounds depend on parameters, in a form that needs no isl to evaluate or to compile.

#include <cstdint>
#include <utility>
#include <vector>

#include "support/region.hpp"

namespace loopcast {

/// (constant + the sum of coefficient * values[position]) / divisor.
struct Linear {
  std::vector<std::pair<int, std::int64_t>> terms{};  ///< position and coefficient
  std::int64_t constant = 0;
  std::int64_t divisor = 1;

  [[nodiscard]] std::int64_t numerator(const std::int64_t* values) const {
    std::int64_t sum = constant;
    for (const auto& [position, coefficient] : terms) sum += coefficient * values[position];
    return sum;
  }
  auto operator<=>(const Linear&) const = default;
};

/// Stands for a missing bound.
constexpr std::int64_t unbounded = std::int64_t{1} << 60;

/// The integers that are at least every `lower` and at most every `upper`.
struct Bounds {
  std::vector<Linear> lower{};
  std::vector<Linear> upper{};

  [[nodiscard]] Interval evaluate(const std::int64_t* values) const;
  auto operator<=>(const Bounds&) const = default;
};

/// The least box around several boxes, each of which counts only where its conditions are all non-negative.
struct BoxFormula {
  struct Part {
    std::vector<Linear> conditions{};
    std::vector<Bounds> sides{};
    auto operator<=>(const Part&) const = default;
  };

  int rank = 0;
  std::vector<Part> parts{};

  /// Writes `rank` intervals. Returns false if the box is empty.
  bool evaluate(const std::int64_t* values, Interval* box) const;
};

/// A BoxFormula as machine code.
using CompiledFormula = bool (*)(const std::int64_t* values, Interval* box);

}  // namespace loopcast
