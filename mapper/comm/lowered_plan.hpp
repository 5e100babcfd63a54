#pragma once

// The lowered plan: the one form of a plan that is executed, priced, verified and explained.
//
// It is a loop nest over steps. Each stage in it is a list of instructions on footprints, and all ranks run the same
// list: which elements go to whom follows from the step and the rank's coordinates (pattern.hpp). It is plain data, so
// the cache can keep it without isl.
//
// A step of LU's update, with the footprints 0 for A[i][j], 1 for A[i][k] and 2 for A[k][j], on a square grid:
//
//     send 0 1 2; copy 0 1 2; broadcast 1 along the rows; broadcast 2 along the columns; receive 0 1 2;
//     kernel; send back 0; copy back 0; receive back 0
//
// Footprint 0 lies at home, so there its instructions find nothing to move.

#include <algorithm>
#include <optional>
#include <vector>

#include "mapper/ir/affine.hpp"
#include "mapper/schedule/grid.hpp"
#include "support/formula.hpp"

namespace loopcast {

/// The part of one array that a rank's tiles reach in one step through a group of accesses.
struct Footprint {
  /// In this dimension every subscript is the operation's virtual processor plus an offset, so a rank that has
  /// every P-th block of processors needs every P-th block of indices.
  struct Tie {
    int grid_dim = 0;
    Affine offset{};

    bool operator==(const Tie&) const = default;
  };

  int variable = -1;
  std::vector<AccessId> accesses{};
  int box = -1;      ///< the formula of all its elements
  int written = -1;  ///< the formula of those that are written, if any are
  std::vector<std::optional<Tie>> ties{};
  /// If set, it holds a rank's partial results, and the homes fold those together.
  Reduction reduction = Reduction::none;
  bool is_repeated = false;  ///< each home repeats the writes to its elements, as with deep ghosts
  bool is_far = false;       ///< it serves the far instances of one `FarRead`
  /// It has the same elements in every step of its stage, and nothing writes them. So only the first step fetches it.
  bool is_kept = false;
};

/// In the order in which a stage has them, which is that of their dependences. Nothing waits for a message before all
/// sends and broadcasts of the step have started.
enum class Opcode : std::uint8_t {
  send,          ///< from this rank's home, what lies in the footprints of others
  copy,          ///< from its home into its own footprint, unless that lies there already
  clear,         ///< fills a footprint with the neutral value of its reduction
  broadcast,     ///< takes over from `send` and `receive` within a line or plane of the grid
  receive,       ///< the rest of the footprint, from its other homes
  kernel,        ///< runs the rank's tiles
  send_back,     ///< what they wrote, to its other homes
  reduce,        ///< takes over from the instructions around it within a line or plane of the grid
  copy_back,     ///< what they wrote, to this rank's home
  receive_back,  ///< what others wrote of this rank's home
};

struct Instruction {
  Opcode opcode = Opcode::kernel;
  std::vector<int> footprints{};  ///< ascending. A broadcast or a reduction has one, and the kernel none
  GridDims along = 0;             ///< of those two: where ranks share the footprint's elements
};

struct LoweredStage {
  /// See `loopcast::Stage`.
  enum class Kind : std::uint8_t { parallel, pipeline, deep_ghosts };

  Kind kind = Kind::parallel;
  int depth = 0;            ///< how many step coordinates it has
  std::vector<int> flow{};  ///< by grid dimension
  int delay = 0;
  std::int64_t ghost_depth = 0;  ///< along the first grid dimension
  int reach = -1;                ///< the formula of the virtual processors that have work in a step
  std::vector<Footprint> footprints{};
  std::vector<Instruction> instructions{};

  /// The instruction that applies an opcode to a footprint; null if there is none.
  [[nodiscard]] const Instruction* find(Opcode opcode, int footprint) const {
    const auto found = std::ranges::find_if(instructions, [&](const Instruction& each) {
      return each.opcode == opcode && std::ranges::binary_search(each.footprints, footprint);
    });
    return found == instructions.end() ? nullptr : &*found;
  }
  [[nodiscard]] bool has(Opcode opcode, int footprint) const { return find(opcode, footprint) != nullptr; }
};

/// A stage, or a loop over one step coordinate.
struct LoweredNode {
  int stage = -1;
  int coordinate = -1;
  int range = -1;  ///< the formula of the coordinate's values
  int lag = 0;     ///< further steps, in which a pipeline drains
  std::vector<LoweredNode> body{};
};

struct LoweredVariable {
  Type type = Type::f64;
  int parameter = -1;
  bool is_written = false;
  bool is_in_rounds = false;
  Affine allocation{};  ///< along the first grid dimension, if there is one
};

struct LoweredPlan {
  /// A call that takes more copies, transfers and kernel calls on a rank works its steps out each time. A shorter one
  /// is replayed.
  static constexpr std::size_t most_replayed_actions = 1 << 15;

  Grid grid{};
  std::vector<LoweredNode> steps{};
  std::vector<LoweredStage> stages{};
  std::vector<LoweredVariable> variables{};
  std::vector<BoxFormula> formulas{};
  std::int64_t round_length = 0;
  int sizes = 0;       ///< how many of the parameters are sizes
  int parameters = 0;  ///< the sizes, the step coordinates, then lo and hi for each grid dimension

  [[nodiscard]] int grid_dims() const { return static_cast<int>(grid.parts.size()); }
  /// Positions among the parameters.
  [[nodiscard]] int step_position(int coordinate) const { return sizes + coordinate; }
  [[nodiscard]] int lo_position(int grid_dim) const { return parameters - (2 * (grid_dims() - grid_dim)); }
};

}  // namespace loopcast
