#pragma once

#include <vector>

#include "runtime/execute/execution.hpp"
#include "runtime/execute/look_ahead.hpp"

namespace loopcast {

/// The step that a rank is at, and what lasts from one step to the next.
class Step {
 public:
  Step(const Execution& execution, BufferPool& buffers, Trace& actions);

  void turn_to(int stage_index, const Vector& values);

  [[nodiscard]] const LoweredStage& stage() const { return call.plan.stages[index]; }
  [[nodiscard]] int footprints() const { return static_cast<int>(stage().footprints.size()); }
  [[nodiscard]] int variable_of(int w) const { return stage().footprints[w].variable; }
  [[nodiscard]] Type type_of(int w) const { return call.plan.variables[variable_of(w)].type; }
  [[nodiscard]] const Patch& storage_of(int w) const { return patches_[variable_of(w)]; }
  [[nodiscard]] bool is_constant(int w) const { return !call.plan.variables[variable_of(w)].is_written; }
  [[nodiscard]] bool is_home(int w, const Region& region) const;
  /// Where the footprint's broadcast or reduction runs as a collective; 0 if it does not.
  [[nodiscard]] GridDims subcomm(int w) const { return pattern_.subcomm(w); }
  [[nodiscard]] bool is_later_step() const { return pattern_.is_later_step(); }

  /// Appends what an instruction moves of a footprint in this step.
  void add_segments(Opcode opcode, int w, std::vector<Segment>& segments);
  [[nodiscard]] std::vector<Segment> segments_of(const Instruction& instruction);
  /// The segments with each thick one cut into its planes. Storage that is padded between planes holds those as they
  /// travel.
  [[nodiscard]] static std::vector<Segment> in_planes(std::vector<Segment> segments);

  /// The box of this rank's storage around a segment.
  [[nodiscard]] Touch touch(const Segment& segment, bool is_write) const;
  /// Runs the pending tiles that write into a segment of this rank's home.
  void settle(const Segment& segment);
  /// A new buffer for a footprint's box, which `open` keeps.
  Patch buffer_for(int w, const Region& box, OpenStep& open);
  /// Appends the jobs for the tiles of a tile set, whose footprints lie in `patches`.
  void add_jobs(const TileSet& tile_set, const std::shared_ptr<OpenStep>& open, const std::vector<Patch>& patches,
                std::vector<PendingJob>& jobs) const;

  const Execution& call;
  int me;
  int worker;  ///< -1 outside the grid
  BufferPool& pool;
  Trace& trace;
  Exchanger exchanger;
  LookAheadQueue look_ahead;
  int index = 0;
  const TileSet* mine = nullptr;  ///< null if this rank has no work

 private:
  struct KnownHome {
    int variable = -1;
    int rank = -1;
    Region region{};
  };

  [[nodiscard]] PendingJob job(const TileSet& tile_set, const Region& processors, const std::shared_ptr<OpenStep>& open,
                               const std::vector<Patch>& patches) const;
  [[nodiscard]] std::int64_t round_of(int w) const {
    return call.plan.variables[variable_of(w)].is_in_rounds ? round_ : 0;
  }
  void turn_to_round(std::int64_t round);
  const Region& home_of(int variable, int rank);

  CommunicationPattern pattern_;
  std::vector<Patch> patches_;  ///< by variable; in the current round
  std::int64_t round_ = 0;
  std::array<KnownHome, 16> known_homes_;  ///< of recent partners
};

}  // namespace loopcast
