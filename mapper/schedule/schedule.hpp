#pragma once

// A schedule: the steps that all ranks walk through, and the instances of each. It holds decisions alone.
//
// The steps form a loop nest whose innermost statements are stages. Only the grid and the lengths of blocks and steps
// are constants: the sizes and the step's coordinates are parameters of every set.

#include <map>
#include <memory>
#include <optional>
#include <set>
#include <stdexcept>
#include <string>
#include <variant>
#include <vector>

#include "mapper/allocation/work_estimate.hpp"
#include "mapper/ilp/mapping.hpp"
#include "mapper/schedule/grid.hpp"

namespace loopcast {

/// What is left to choose when a program is cut into steps.
struct StepChoices {
  std::int64_t length = 0;       ///< if positive, the length of slices and of a pipeline's tiles, even for little data
  std::int64_t time_depth = 0;   ///< if positive, the time steps of a tile with deep ghosts
  double stretch = 1;            ///< a factor on the length that a pipeline's tiles would get otherwise
  bool keeps_constants = false;  ///< read-only data that a loop needs again is fetched whole and once, not in slices
  bool parts_seams = false;      ///< what wraps around runs apart, so that the rest can have deep ghosts (seams.hpp)
};

/// A mapping on a grid of ranks, with all else that is chosen before it is cut into steps.
struct Decomposition {
  /// The kernels run exactly the order of the paper's schedule rows.
  struct PapersOrder {
    std::set<AccessId> broadcasts{};  ///< the reads for which Theorem 2 holds in that order
  };

  std::shared_ptr<const Analysis> analysis;
  Mapping mapping{};
  Grid grid{};
  StepChoices choices{};
  int heaviest = 0;            ///< the statement by which the mapping was chosen
  bool redistributes = false;  ///< other statements have layouts of their own, so that no recurrence is cut
  bool is_layered = false;     ///< the first grid dimension runs over the layers of transform/layers.hpp
  std::optional<PapersOrder> papers_order{};
  /// Temporaries whose storage holds only the current round: the virtual processors of the first grid dimension from
  /// `round_length * _s0` on. That length is a whole number of cyclic periods.
  std::vector<int> in_rounds{};
  std::int64_t round_length = 0;
  /// If not empty, blocks get equal work in place of equal lengths. Together these count the instances of the heaviest
  /// statement before a virtual processor, which is their parameter after the sizes.
  std::vector<Counter> work_before{};

  [[nodiscard]] const Program& program() const { return analysis->program; }
  [[nodiscard]] int grid_dims() const { return static_cast<int>(grid.parts.size()); }
};

/// A stage whose tiles are independent.
struct Parallel {};

/// A stage in which each rank takes a step after its upstream neighbour: its last step coordinate lags by its distance
/// from the start of the flow.
struct Pipeline {
  std::vector<int> flow{};  ///< along each grid dimension, work flows up (1), down (-1) or not at all (0)
  int delay = 0;            ///< further steps by which all ranks lag, behind earlier pipelines in the same loop
};

/// A tile repeats its neighbours' instances up to at_step * step + shrink(J) virtual processors away.
struct Overlap {
  Row shrink{};
  std::int64_t at_step = 0;
  std::int64_t deepest = 0;
};

/// A stage of several time steps without an exchange. See overlap.hpp.
struct DeepGhosts {
  std::vector<Overlap> overlaps{};  ///< by grid dimension
  /// The statements that run on their own block alone, and return what they write. No other statement touches it within
  /// the step: they are probes, or sums over the grid.
  std::set<int> unrepeated{};
};

struct Stage {
  /// By statement, the instances of one step on all ranks. The coordinates `_s0`, `_s1`, ... are parameters.
  std::map<int, isl::set> instances{};
  std::vector<Row> rows{};        ///< the functions that those coordinates follow
  std::vector<int> reductions{};  ///< the accumulations that cross ranks, by position in the program's list
  std::variant<Parallel, Pipeline, DeepGhosts> kind{};

  [[nodiscard]] int depth() const { return static_cast<int>(rows.size()); }
  /// Null if it is of another kind.
  [[nodiscard]] const Pipeline* pipeline() const { return std::get_if<Pipeline>(&kind); }
  [[nodiscard]] const DeepGhosts* deep_ghosts() const { return std::get_if<DeepGhosts>(&kind); }
  /// Whether it is a pipeline whose work crosses ranks.
  [[nodiscard]] bool flows() const;
  /// Whether neighbouring tiles repeat instances of the statement.
  [[nodiscard]] bool repeats(int statement) const;
  /// How many virtual processors beyond its block a tile may reach.
  [[nodiscard]] std::int64_t ghost_depth(int grid_dim) const;
};

/// A stage, or a loop over one step coordinate.
struct StepNode {
  int stage = -1;
  int coordinate = -1;
  std::vector<StepNode> body{};
};

struct Schedule : Decomposition {
  std::vector<Stage> stages{};
  std::vector<StepNode> steps{};
  /// The stages run exactly this order, if it is set. Otherwise the kernels choose theirs.
  std::optional<isl::schedule> fixed_order{};

  [[nodiscard]] bool has_reductions() const;
  /// A few words for people.
  [[nodiscard]] std::string form() const;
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
