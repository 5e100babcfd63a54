#pragma once

// The instructions of a stage, made concrete for one rank in one step: which elements each moves, and with whom. The
// executor, the cost model and `explain` all read their transfers from here. That takes time in proportion to the
// rank's partners.
//
// A sub-communicator is a line, plane or block of the grid: the workers that differ only along some of its dimensions.
// A broadcast runs as one collective operation on it, and moves what the members' homes hold of the box around all
// their footprints. So does a reduction, the other way. Each member decides by itself, and all alike, whether that
// pays. If not, the stage's sends and receives move the elements directly.
//
// A home outside the sub-communicator joins a broadcast by one send, to the member that is level with it. So the
// transposed panel of a Cholesky factorisation enters each column of the grid once, at the diagonal.

#include "mapper/comm/partners.hpp"

namespace loopcast {

/// The sub-communicators on which a plan's collectives may run.
std::vector<GridDims> subcomm_kinds(const LoweredPlan& plan);

/// The elements of `region` whose home is the rank `home`.
struct Transfer {
  int footprint = 0;
  int partner = 0;  ///< the rank at the other end. In a copy it is this rank, and in a collective the home
  int home = 0;
  const Region* region = nullptr;  ///< valid while the transfer is visited
  std::int64_t elements = 0;
  double weight = 1;      ///< how many like it it stands for
  bool is_entry = false;  ///< a send to a member of some sub-communicator, which broadcasts it
};

class CommunicationPattern {
 public:
  using Visit = std::function<void(const Transfer&)>;

  explicit CommunicationPattern(const Geometry& geometry);

  /// Of more partners than this, a sample is visited. It is for a reader that turns from rank to rank.
  void sample_partners(int most);

  /// Turns to the step whose coordinates are in `values`. A rank must be named next.
  void turn_to_step(int stage, const Vector& values);
  void turn_to_rank(int rank);
  /// Whether it has been at a step of this stage with work before. Then kept footprints have no messages.
  [[nodiscard]] bool is_later_step() const { return is_later_step_; }

  /// Null if the rank has no work in the step. A footprint is wide enough for its collective.
  [[nodiscard]] const TileSet* tile_set() const { return has_work_ ? &mine_ : nullptr; }
  /// Where a footprint's broadcast or reduction runs as a collective; 0 if it does not. The rank need have no work.
  [[nodiscard]] GridDims subcomm(int footprint) const { return collectives_[footprint].dims; }
  /// The opcode must be that of one of the stage's instructions for the footprint. In a collective, the rank's own
  /// home comes first.
  void for_each_transfer(Opcode opcode, int footprint, const Visit& visit);

  [[nodiscard]] PartnerSearch& search() { return search_; }

 private:
  struct Collective {
    GridDims dims = 0;
    Region shared{};
    Region own_box{};  ///< as it was before it was widened
    /// The member with the last of the work. A home outside joins if it meets this one's footprint, so it finds that
    /// out by the search that it makes anyway.
    int last_member = -1;
  };
  struct Located {
    std::uint64_t step = 0;
    int worker = -1;
    bool has_work = false;
    TileSet tile_set{};
  };

  /// Of the sub-communicator that this worker is in.
  void find_collective(const Instruction& instruction, int worker, Collective& collective);
  void widen_to_collective(int footprint);
  [[nodiscard]] bool enters(const Collective& collective, int footprint, const Region& home);
  /// The broadcast of another worker's sub-communicator, if this rank's home enters it.
  const Collective* entered_broadcast(int footprint, int worker, const Region& home);
  [[nodiscard]] bool is_member(int footprint, int rank) const;
  const std::optional<Region>& home_of(int variable);
  /// Null if the worker has no work. It lasts until the next call.
  const TileSet* locate(int worker);
  /// The rank's own region to fetch, or to return; null if it has none.
  [[nodiscard]] const Region* own_region(int footprint, bool is_return) const;
  void visit_homes(int footprint, const Region& region, bool are_members, bool is_collective, const Visit& visit);
  /// The workers that `query_` may find in some step; null if they are many.
  const std::vector<int>* neighbours();
  void visit_users(int footprint, bool is_return, bool is_collective, const Visit& visit);

  const Geometry& geometry_;
  const LoweredPlan& plan_;
  PartnerSearch search_;

  std::uint64_t step_ = 0;  ///< counts them
  int stage_ = 0;
  Vector values_;
  std::vector<bool> has_begun_;  ///< by stage
  bool is_later_step_ = false;
  std::vector<Located> located_;  ///< some of the step's workers

  int rank_ = -1;
  int worker_ = -1;
  CoordinateBox own_box_{};  ///< of the worker alone
  bool has_work_ = false;
  TileSet mine_;
  std::vector<Collective> collectives_;                       ///< by footprint
  std::vector<std::pair<int, std::optional<Region>>> homes_;  ///< by variable, a rank and its home
  /// By formula, a rank and its `neighbours`.
  std::vector<std::pair<int, std::optional<std::vector<int>>>> neighbours_;

  // Kept for their memory.
  PartnerSearch::Query query_;
  CoordinateBox reach_{};
  bool has_reach_ = false;
  Collective others_;
  int others_first_ = -1;  ///< a worker that stands for the sub-communicator of `others_`
  TileSet last_members_;
  Vector lagged_;
  Region processors_;
  Region corner_;
  std::vector<Share> shares_;
};

}  // namespace loopcast
