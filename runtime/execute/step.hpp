#pragma once

#include <vector>

#include "runtime/execute/execution.hpp"
#include "runtime/execute/look_ahead.hpp"

namespace loopcast {

/// The step that a rank is at, and what lasts from one step to the next.
class Step {
 public:
  Step(const Execution& execution, Channel& channel, BufferPool& buffers, Trace& actions);

  void turn_to(int stage_index, const Vector& values);

  [[nodiscard]] const LoweredPlan::Stage& stage() const { return call.plan.stages[index]; }
  [[nodiscard]] int footprints() const { return static_cast<int>(stage().footprints.size()); }
  [[nodiscard]] int variable_of(int w) const { return stage().footprints[w].variable; }
  [[nodiscard]] Type type_of(int w) const { return call.plan.variables[variable_of(w)].type; }
  [[nodiscard]] const Patch& storage_of(int w) const { return patches_[variable_of(w)]; }
  [[nodiscard]] bool is_constant(int w) const { return !call.plan.variables[variable_of(w)].is_written; }
  [[nodiscard]] bool is_home(int w, const Region& region) const;
  /// This rank's sub-communicator for a footprint, if it has one.
  [[nodiscard]] const Subcomm* subcomm_for(int w) const;

  /// One segment for each home of a region, this rank included.
  [[nodiscard]] std::vector<Segment> segments_by_home(int w, const Region& region) const;
  /// Moves the segments whose homes are in this rank's sub-communicator for the footprint to a list of their own.
  std::vector<Segment> take_subcomms_part(int w, std::vector<Segment>& segments) const;
  /// What other ranks fetch from this home, or return to it, by messages of their own.
  [[nodiscard]] std::vector<Segment> segments_of_others(bool are_returns) const;

  /// The segments with each thick one cut into its planes. Storage that is padded between planes holds those as they
  /// travel.
  [[nodiscard]] static std::vector<Segment> in_planes(std::vector<Segment> segments);

  /// The box of this rank's storage around a segment.
  [[nodiscard]] Touch touch(const Segment& segment, bool is_write) const;
  /// Runs the pending tiles that write into a segment of this rank's home.
  void settle(const Segment& segment);
  /// A new buffer for a footprint's box, which `open` keeps.
  Patch buffer_for(int w, const Region& box, OpenStep& open);
  /// The tile of a tile set that has the bounds in `values`.
  [[nodiscard]] PendingTile tile(const TileSet& tile_set, const std::shared_ptr<OpenStep>& open,
                                 const std::vector<Patch>& patches, const Vector& values) const;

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
  [[nodiscard]] Segment segment(int partner, int w, const Region& first, const Region& second) const;

  [[nodiscard]] std::int64_t round_of(int w) const {
    return call.plan.variables[variable_of(w)].is_in_rounds ? round_ : 0;
  }
  void turn_to_round(std::int64_t round);

  CommunicationPattern pattern_;
  std::vector<Patch> patches_;  ///< by variable; in the current round
  std::int64_t round_ = 0;
};

}  // namespace loopcast
