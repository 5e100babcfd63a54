#pragma once

// Clears most calls of most faults by plain arithmetic, so that a new size seldom waits for isl.

#include <vector>

#include "mapper/frontend/analysis.hpp"
#include "support/formula.hpp"

namespace loopcast::frontend {

/// `values` go by `AffineAnalysis::size_positions`. An answer of false says nothing.
class Screen {
 public:
  explicit Screen(const AffineAnalysis& analysis);

  [[nodiscard]] bool avoids(std::size_t hazard, const std::vector<std::int64_t>& values) const;
  /// Whether the subscripts of a touch, as analysed, stay within a shape.
  [[nodiscard]] bool stays_within(std::size_t touch, const std::vector<std::int64_t>& values, const Shape& shape) const;

 private:
  std::vector<BoxFormula> hazards_;
  std::vector<BoxFormula> touches_;
};

}  // namespace loopcast::frontend
