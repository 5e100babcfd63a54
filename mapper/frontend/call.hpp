#pragma once

// What can be said of a nest once the arguments of a call are known.

#include <vector>

#include "mapper/frontend/screen.hpp"

namespace loopcast::frontend {

/// The extents of a variable as C computes them; -1 where they are open or follow a counter. Refuses a negative one.
Shape extents_at(const Outline& outline, int variable, const KnownArguments& arguments);

/// An analysis at the arguments of one call.
class Call {
 public:
  /// `arguments` holds every integer.
  Call(const Outline& outline, const AffineAnalysis& analysis, const Screen& screen, const KnownArguments& arguments);

  /// The arguments that another analysis must know, or none if this one holds. Refuses a fault of the nest.
  [[nodiscard]] Positions missing_arguments() const;
  /// The least first extent of an array parameter that holds all that is touched.
  [[nodiscard]] std::int64_t least_extent(int variable) const;
  /// Refuses shapes that contradict their declarations or are too small.
  [[nodiscard]] Sizes checked_sizes(const std::vector<Shape>& shapes) const;
  /// The sizes that give a large array a short dimension, as they count its components. They are better constants.
  [[nodiscard]] Positions short_extents(const Sizes& sizes) const;
  /// The array parameters that a read under a condition on data may leave.
  [[nodiscard]] Positions arrays_overrun_under_conditions(const std::vector<Shape>& shapes) const;

 private:
  [[nodiscard]] isl::multi_aff as_declared(int variable, const isl::space& elements) const;
  [[nodiscard]] Shape row_lengths(int variable) const;
  /// { counters -> subscripts as declared }, where those lie outside the shape
  [[nodiscard]] isl::map outside_of(const Touch& touch, const Shape& shape) const;
  void check_shape(int variable, const Shape& shape) const;
  void check_range(const Touch& touch, const Shape& shape) const;

  const Outline& outline_;
  const AffineAnalysis& analysis_;
  const Screen& screen_;
  const KnownArguments& arguments_;
  std::vector<std::int64_t> values_;  ///< of the analysis's parameters
  isl::set point_;                    ///< the same
};

}  // namespace loopcast::frontend
