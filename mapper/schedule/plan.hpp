#pragma once

// A plan: the steps that all ranks walk through, and what each step does.
//
// The steps form a loop nest whose innermost statements are stages. At each step, a rank fetches the footprints of its
// tiles from their homes, runs the tiles, and returns what it wrote away from home. Tiles of one step are
// independent. Only the grid and the lengths of blocks and steps are constants: the sizes, the step's coordinates
// and the bounds of a rank's virtual processors are the parameters of every set and formula.

#include <map>
#include <memory>
#include <optional>
#include <set>
#include <stdexcept>
#include <string>
#include <vector>

#include "mapper/allocation/work_estimate.hpp"
#include "mapper/dependences/conflicts.hpp"
#include "mapper/ilp/mapping.hpp"
#include "mapper/schedule/lowered_plan.hpp"
#include "support/formula.hpp"

namespace loopcast {

/// A read whose instances in a tile go through two footprints.
struct FarRead {
  isl::set near;
  isl::set far;  ///< those whose elements lie before the tile's block
};

/// Deep ghosts: a tile of several time steps also repeats its neighbours' instances, up to reach(J) virtual
/// processors away, so that it needs no exchange until its end. reach(J) = at_step * step + shrink(J).
struct Overlap {
  Row shrink{};
  std::int64_t at_step = 0;
  std::int64_t deepest = 0;
};

struct Stage {
  /// By statement, the instances of one step on all ranks. The coordinates `_s0`, `_s1`, ... are parameters.
  std::map<int, isl::set> instances{};
  int depth = 0;            ///< how many step coordinates it has
  std::vector<Row> rows{};  ///< the functions that they follow
  /// A pipeline, if not empty: along each grid dimension, work flows up (1), down (-1) or not at all (0).
  /// The last step coordinate of a rank lags by its distance from the start of the flow.
  std::vector<int> flow{};
  int delay = 0;                    ///< further steps by which all ranks lag, behind earlier pipelines in the same loop
  std::vector<int> reductions{};    ///< the accumulations that cross ranks, by position in the program's list
  std::vector<Overlap> overlaps{};  ///< by grid dimension, or empty
  /// With deep ghosts, the statements that run on their own block alone, and return what they write. No other
  /// statement touches it within the step: they are probes, or sums over the grid.
  std::set<int> unrepeated{};

  // Derived from the above.
  std::map<int, isl::set> tile{};     ///< the instances of the block `_lo0` <= processor < `_hi0`, ...
  std::vector<Conflict> conflicts{};  ///< within the tile
  int reach = -1;                     ///< the formula of the virtual processors that have work in a step
  std::map<AccessId, FarRead> far_reads{};
  std::vector<Footprint> footprints{};

  /// The instances at which an access goes through a footprint that lists it.
  [[nodiscard]] const isl::set& served(const Footprint& footprint, AccessId id) const {
    const auto split = far_reads.find(id);
    return split == far_reads.end() ? tile.at(id.statement) : footprint.is_far ? split->second.far : split->second.near;
  }
};

/// A stage, or a loop over one step coordinate.
struct StepNode {
  int stage = -1;
  int coordinate = -1;
  int range = -1;  ///< the formula of the coordinate's values
  int lag = 0;     ///< further steps, in which a pipeline drains
  std::vector<StepNode> body{};
};

/// What is left to choose when a program is cut into steps.
struct StepChoices {
  std::int64_t length = 0;      ///< if positive, the length of slices and of a pipeline's tiles, even for little data
  std::int64_t time_depth = 0;  ///< if positive, the time steps of a tile with deep ghosts
  double pipeline_factor = 1;   ///< on the length that a pipeline's tiles would get otherwise
};

struct Plan {
  std::shared_ptr<const Analysis> analysis;
  Mapping mapping{};
  Grid grid{};
  std::string form{};  ///< a few words for people
  std::vector<Stage> stages{};
  std::vector<StepNode> steps{};
  /// The stages run exactly this order, if it is set. Otherwise the kernels choose theirs.
  std::optional<isl::schedule> fixed_order{};

  /// Temporaries whose storage holds only the current round: the virtual processors of the first grid dimension from
  /// `round_length * _s0` on. That length is a whole number of cyclic periods.
  std::vector<int> in_rounds{};
  std::int64_t round_length = 0;
  StepChoices choices{};  ///< by which it was cut
  /// If not empty, blocks get equal work in place of equal lengths. Together these count the instances of the heaviest
  /// statement before a virtual processor, which is their parameter after the sizes.
  std::vector<Counter> work_before{};

  // Derived from the above.
  std::vector<std::string> parameters{};  ///< the sizes, the step coordinates, then lo and hi for each grid dimension
  std::vector<BoxFormula> formulas{};
  LoweredPlan lowered{};

  [[nodiscard]] const Program& program() const { return analysis->program; }
  [[nodiscard]] int grid_dims() const { return static_cast<int>(grid.parts.size()); }
  /// Positions among the parameters.
  [[nodiscard]] int step_position(int coordinate) const {
    return static_cast<int>(program().sizes.size()) + coordinate;
  }
  [[nodiscard]] int lo_position(int grid_dim) const {
    return static_cast<int>(parameters.size()) - (2 * (grid_dims() - grid_dim));
  }
};

/// A candidate cannot become a plan. Another one can: this never reaches the user.
class Unplannable : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

inline std::string step_name(int coordinate) {
  return "_s" + std::to_string(coordinate);
}

/// A named parameter as a function on a set space, which gains the parameter.
inline isl::aff parameter_on(const isl::space& space, const std::string& name) {
  return space.add_param(name).param_aff_on_domain(name);
}

}  // namespace loopcast
