#pragma once

// Finds the ranks whose footprints meet a home, by the inverse of the footprint's formula, and without a look at the
// others.
//
// A formula's bounds are linear in a block's lo and hi, and in a pipeline's step, which lags by a rank's coordinates.
// That a footprint meets the home is then a few inequalities in those unknowns. Interval arithmetic turns them into a
// box of grid coordinates. Where they tie several unknowns together that box is loose, so it is halved, and each half
// is narrowed again.
//
// Invariant: no rank whose footprint meets the home is left out. Others may be found, so callers intersect exactly.
//
// The footprint [lo - 1, hi + 1) meets the home [40, 50) if lo <= 50 and hi >= 40. In blocks of 10, those are the
// coordinates 3 to 5, however many there are.

#include <array>
#include <functional>
#include <limits>

#include "mapper/comm/geometry.hpp"

namespace loopcast {

/// By grid dimension, a range of coordinates.
using CoordinateBox = std::array<Interval, max_array_rank>;

/// False on a grid without dimensions.
bool is_inside(const CoordinateBox& inner, const CoordinateBox& outer, int grid_dims);

/// The workers that differ from one only along some dimensions.
CoordinateBox box_along(const Geometry& geometry, int worker, GridDims dims);

class PartnerSearch {
 public:
  struct Query {
    CoordinateBox within{};
    /// If set, `formula` is one of its two, and must meet `home`. Otherwise any worker with work will do.
    const Footprint* footprint = nullptr;
    int formula = -1;
    const Region* home = nullptr;
    CoordinateBox but_for{};  ///< workers that are not wanted
    /// Where there may be more than this, a fair sample is taken.
    int most = std::numeric_limits<int>::max();
  };
  /// The weight says how many workers one stands for.
  using Visit = std::function<void(int worker, double weight)>;

  explicit PartnerSearch(const Geometry& geometry);

  /// Turns to the step whose coordinates are in `values`.
  void turn_to(int stage, const Vector& values);
  /// False if no rank has work in the step.
  [[nodiscard]] bool has_work() const { return has_work_; }
  void find(const Query& query, const Visit& visit);
  /// Draws the box in around the workers that the query may find. Returns how many are left.
  std::int64_t narrow(const Query& query, CoordinateBox& box);
  /// The workers that the query may find in any step of the stage, unless they are more than a few. In a stencil or a
  /// pipeline these are the same neighbours throughout, so a rank need not search again.
  std::optional<std::vector<int>> find_for_all_steps(const Query& query);
  /// How many boxes it has narrowed: a measure of its work.
  [[nodiscard]] std::int64_t narrowings() const { return narrowings_; }

 private:
  /// What is known of the step that a worker is at, and then of its lo and hi along each grid dimension.
  using Unknowns = std::array<Interval, 1 + (2 * max_array_rank)>;

  [[nodiscard]] int unknowns() const { return 1 + (2 * plan_.grid_dims()); }
  /// -1 for a parameter whose value is known.
  [[nodiscard]] int unknown_at(int position) const;
  /// Whether a bound or condition must be left aside.
  [[nodiscard]] bool is_ignored(const Linear& form) const;
  [[nodiscard]] std::int64_t greatest(const Linear& form, std::int64_t sign, const Unknowns& given) const;
  /// Narrows `found` to where sign * numerator >= least can hold within `given`. False if it cannot.
  bool require(const Linear& form, std::int64_t sign, std::int64_t least, const Unknowns& given, Unknowns& found) const;
  /// Finds the parts of a formula whose conditions can hold, and narrows the unknowns for each.
  bool find_active_parts(const BoxFormula& formula, const Unknowns& given);
  /// Narrows `found` to where the box around the active parts can meet the target. Each end may be met by another
  /// thread of a rank, so a range that comes out reversed is not empty: it says "some above lo, and some below hi".
  bool meet(const Interval* target, int rank, const Unknowns& given, Unknowns& found);
  bool narrow_reach(const CoordinateBox& box, const Unknowns& given, Unknowns& found, CoordinateBox& reach);
  bool narrow_to_home(const Query& query, const CoordinateBox& reach, Unknowns& given, Unknowns& found,
                      CoordinateBox& box);
  /// How many steps the workers of a box lag along one dimension.
  [[nodiscard]] Interval lags(const CoordinateBox& box, int grid_dim) const;
  void narrow_to_steps(const Interval& steps, CoordinateBox& box) const;
  /// Whether the footprint of all these virtual processors together meets the home.
  bool hull_meets(const Query& query, const CoordinateBox& processors);
  /// Most searches find nothing. A few evaluations of the formula's machine code can show that.
  bool is_plainly_futile(const Query& query);
  void search(const Query& query, const CoordinateBox& box, int most, double weight, const Visit& visit);
  void enumerate(const Query& query, CoordinateBox box, int grid_dim, int worker, double weight,
                 const Visit& visit) const;

  const Geometry& geometry_;
  const LoweredPlan& plan_;
  std::vector<bool> grows_with_block_;  ///< by formula
  int stage_ = 0;
  Vector values_;           ///< as the head of a pipeline has them
  int step_position_ = -1;  ///< of the coordinate that lags, if one does
  bool ignores_steps_ = false;
  bool has_work_ = false;
  std::int64_t narrowings_ = 0;
  CoordinateBox reach_{};  ///< the virtual processors with work, if none does
  std::vector<std::pair<const BoxFormula::Part*, Unknowns>> active_;
  // Kept here, since setting them up takes longer than most searches.
  Unknowns given_{};
  Unknowns found_{};
  Unknowns some_{};
  Unknowns own_{};
  CoordinateBox target_{};
  double draw_ = 0;  ///< of a sequence that spreads evenly between 0 and 1
};

}  // namespace loopcast
