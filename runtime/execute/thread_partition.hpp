#pragma once

#include <memory>
#include <vector>

#include "runtime/execute/step.hpp"

namespace loopcast {

/// A rank's part of a step, divided among its threads as mapper/comm/threads.hpp says. They share the step's
/// footprints, but each accumulates its reductions apart, and a seam works on copies.
class ThreadPartition {
 public:
  /// `whole` must outlive it.
  ThreadPartition(Step& step, const TileSet& whole, std::shared_ptr<OpenStep> open);

  /// The boxes of a rank can suggest work that none of its threads has.
  [[nodiscard]] bool is_empty() const { return parts_.empty(); }
  /// If so, the footprints must hold their values before `jobs` is called, and `merge` must follow the last tile.
  [[nodiscard]] bool has_seams() const;
  [[nodiscard]] std::vector<PendingJob> jobs();
  /// Brings what was written apart into the step's footprints, in the order of the threads.
  void merge();

 private:
  struct Apart {
    int footprint;
    Patch patch;
    Region result{};  ///< what a seam keeps of it
  };

  void set_reductions_apart(std::vector<Patch>& footprints);
  void copy_for_seam(const TileSet& seam, std::vector<Patch>& footprints);

  Step& step_;
  std::shared_ptr<OpenStep> open_;
  std::vector<TileSet> by_thread_;
  std::span<const TileSet> parts_;  ///< those, or the whole
  std::vector<Apart> sums_;
  std::vector<Apart> seams_;
};

}  // namespace loopcast
