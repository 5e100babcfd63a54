#pragma once

#include <vector>

#include "runtime/execute/backlog.hpp"
#include "runtime/execute/execution.hpp"

namespace loopcast {

/// The step that a rank is at, and what lasts from one step to the next.
class Step {
 public:
  Step(const Execution& execution, Channel& channel, BufferPool& buffers, Tape& actions);

  void turn_to(int stage_index, const Vector& values);

  [[nodiscard]] const Itinerary::Stage& stage() const { return call.plan.stages[index]; }
  [[nodiscard]] int windows() const { return static_cast<int>(stage().windows.size()); }
  [[nodiscard]] int variable_of(int w) const { return stage().windows[w].variable; }
  [[nodiscard]] Type type_of(int w) const { return call.plan.variables[variable_of(w)].type; }
  [[nodiscard]] const Patch& storage_of(int w) const { return patches_[variable_of(w)]; }
  [[nodiscard]] bool is_constant(int w) const { return !call.plan.variables[variable_of(w)].is_written; }
  [[nodiscard]] bool is_home(int w, const Region& region) const;
  /// This rank's team for a window, if it has one.
  [[nodiscard]] const Team* team_for(int w) const;

  /// One parcel for each home of a region, this rank included.
  [[nodiscard]] std::vector<Parcel> parcels_by_home(int w, const Region& region) const;
  /// Moves the parcels whose homes are in this rank's team for the window to a list of their own.
  std::vector<Parcel> take_teams_part(int w, std::vector<Parcel>& parcels) const;
  /// What other ranks fetch from this home, or return to it, by messages of their own.
  [[nodiscard]] std::vector<Parcel> parcels_of_others(bool are_returns) const;

  /// The parcels with each thick one cut into its planes. Storage that is padded between planes holds those as they
  /// travel.
  [[nodiscard]] static std::vector<Parcel> in_planes(std::vector<Parcel> parcels);

  /// The box of this rank's storage around a parcel.
  [[nodiscard]] Touch touch(const Parcel& parcel, bool is_write) const;
  /// Runs the pending tiles that write into a parcel of this rank's home.
  void settle(const Parcel& parcel);
  /// A new buffer for a window's box, which `open` keeps.
  Patch buffer_for(int w, const Region& box, OpenStep& open);
  /// The tile of a footprint that has the bounds in `values`.
  [[nodiscard]] PendingTile tile(const Footprint& footprint, const std::shared_ptr<OpenStep>& open,
                                 const std::vector<Patch>& patches, const Vector& values) const;

  const Execution& call;
  int me;
  int worker;  ///< -1 outside the grid
  BufferPool& pool;
  Tape& tape;
  Post post;
  Backlog backlog;
  int index = 0;
  const Footprint* mine = nullptr;  ///< null if this rank has no work

 private:
  [[nodiscard]] Parcel parcel(int partner, int w, const Region& first, const Region& second) const;

  [[nodiscard]] std::int64_t round_of(int w) const {
    return call.plan.variables[variable_of(w)].is_in_rounds ? round_ : 0;
  }
  void turn_to_round(std::int64_t round);

  Scene scene_;
  std::vector<Patch> patches_;  ///< by variable; in the current round
  std::int64_t round_ = 0;
};

}  // namespace loopcast
