#pragma once

// Fourier-Motzkin elimination on plain integers. It ignores strides, so every answer covers the exact one, and it
// takes microseconds where an exact projection takes milliseconds. That is what lets many candidates be costed.

#include <string>
#include <vector>

#include "mapper/ir/affine.hpp"
#include "support/formula.hpp"

namespace loopcast {

class Polytope {
 public:
  /// `parameters` names the values that formulas will read, and includes all parameters of the set.
  Polytope(const isl::basic_set& set, const std::vector<std::string>& parameters);

  [[nodiscard]] int parameters() const { return parameters_; }
  /// What the values must satisfy for the polytope not to be empty.
  [[nodiscard]] std::vector<Linear> conditions() const;
  /// The range of a function of the dimensions. Its `sizes` are the coefficients of the first parameters.
  [[nodiscard]] Bounds range(const Affine& function) const;
  [[nodiscard]] Bounds range_of_dimension(int dimension) const;
  /// The range of one parameter in terms of those before it, with the conditions on these.
  [[nodiscard]] BoxFormula::Part range_of_parameter(int position) const;
  /// The bounds of each dimension given the ones before it, which are read after the parameters.
  [[nodiscard]] std::vector<Bounds> nested_bounds() const;

 private:
  int parameters_;
  int dimensions_;
  Matrix rows_;  ///< row . (1, parameters, dimensions) >= 0
};

/// The convex parts of a set, which do not overlap.
std::vector<Polytope> polytopes_of(const isl::set& set, const std::vector<std::string>& parameters);

/// Estimates the number of points of a polytope from a few of its slices: exactly for a box.
class Counter {
 public:
  explicit Counter(const Polytope& polytope);
  [[nodiscard]] double count(const Vector& values) const;

 private:
  double count_from(std::size_t level, std::int64_t* values, std::int64_t samples) const;

  std::vector<Linear> conditions_;
  std::vector<Bounds> levels_;
  int first_level_;                 ///< the position of the first dimension among the values
  std::vector<bool> shapes_inner_;  ///< whether an inner level's bounds read this level
};

}  // namespace loopcast
