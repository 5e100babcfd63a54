#pragma once

// How much work and data a program has at one set of sizes. The search takes its weights from here.

#include <vector>

#include <memory>

#include "mapper/dependences/conflicts.hpp"
#include "mapper/ir/affine.hpp"
#include "mapper/ir/polytope.hpp"
#include "mapper/ir/sizes.hpp"
#include "mapper/kernel/contractions.hpp"

namespace loopcast {

/// What is known of a program whatever the sizes.
struct Analysis {
  explicit Analysis(Program prepared);

  Program program;
  SubscriptTable subscripts;
  std::vector<std::vector<Polytope>> domains;                       ///< by statement
  std::vector<BoxFormula> accessed;                                 ///< by variable; the bounds of a temporary
  std::optional<std::vector<Conflict>> conflicts;                   ///< absent if they passed their budget
  std::vector<std::vector<tiling::ContractionLoops>> contractions;  ///< by statement
  mutable std::map<AccessId, std::string> reference_texts;  ///< those written so far; a piecewise one takes isl long
};

/// With the conflicts and contractions, which the constructor leaves out.
std::shared_ptr<const Analysis> analyse(Program program);

struct WorkEstimate {
  struct Work {
    double instances = 0;
    Box counters{};
    std::vector<Polytope> domain{};
    /// The loops that an affine subscript follows. The others only count time.
    std::vector<bool> indexes_data{};
    double share = 0;  ///< of all instances

    /// Whether a function of the counters has only those that count time.
    [[nodiscard]] bool follows_only_time(const Affine& function) const;

    /// Whether it would show if the statement were not spread over this many more ranks.
    [[nodiscard]] bool is_heavy(double ranks) const { return share * ranks >= 0.05; }
  };

  WorkEstimate(const Analysis& analysis, const Sizes& sizes);

  /// The values that a function of a statement's counters takes; more, where its domain has holes.
  [[nodiscard]] Interval range(int statement, const Affine& function) const;
  /// About how many elements an access touches while the functions `fixed` stand still.
  [[nodiscard]] double elements_touched(const Subscripts& subscripts, int statement, const Matrix& fixed) const;

  [[nodiscard]] double bytes_of(const Program& program, int variable) const;

  Vector sizes;
  std::vector<Work> statements;
  std::vector<Box> variables;
  double instances = 0;
  int heaviest = 0;
};

/// A dimension of an array in which values go from one end to the other.
struct Seam {
  int variable = -1;
  int dimension = 0;
};

/// Those of what a statement writes. The ends of a row count only if the array has no other dimension.
std::vector<Seam> seams_of(const Analysis& analysis, const WorkEstimate& workload, int statement);
/// Those in the time loop of the heaviest statement, if that sweeps more data than the workers' caches hold.
std::vector<Seam> costly_seams(const Analysis& analysis, const WorkEstimate& workload, int workers);

/// The values that a function takes on a box.
Interval range_on(const Box& box, const Affine& function, const Vector& sizes);

/// The box around all elements of a variable that the program accesses, in terms of the sizes.
BoxFormula accessed_box(const Program& program, int variable);
/// A formula's box, whose sides are all empty if it is.
Box evaluate(const BoxFormula& formula, const Vector& values);

/// The boxes around the convex parts of a set.
std::vector<BoxFormula::Part> parts_of(const isl::set& elements, const std::vector<std::string>& parameters);

}  // namespace loopcast
