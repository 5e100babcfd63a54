#pragma once

#include <memory>
#include <vector>

#include "runtime/execute/step.hpp"

namespace loopcast {

/// A rank's part of a step, divided among its threads as mapper/comm/threads.hpp says. They share the step's windows,
/// but each accumulates its reductions apart, and a seam works on copies.
class Division {
 public:
  Division(Step& step, const Footprint& whole, std::shared_ptr<OpenStep> open);

  /// The boxes of a rank can suggest work that none of its threads has.
  [[nodiscard]] bool is_empty() const { return parts_.empty(); }
  /// If so, the windows must hold their values before `tiles` is called, and `merge` must follow the last tile.
  [[nodiscard]] bool has_seams() const;
  [[nodiscard]] std::vector<PendingTile> tiles();
  /// Brings what was written apart into the step's windows, in the order of the threads.
  void merge();

 private:
  struct Apart {
    int window;
    Patch patch;
    Region result{};  ///< what a seam keeps of it
  };

  void set_reductions_apart(std::vector<Patch>& windows);
  void copy_for_seam(const Footprint& seam, std::vector<Patch>& windows);

  Step& step_;
  std::shared_ptr<OpenStep> open_;
  std::vector<Footprint> parts_;
  std::vector<Apart> sums_;
  std::vector<Apart> seams_;
};

}  // namespace loopcast
