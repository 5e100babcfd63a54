#pragma once

// The time of messages on a machine whose hosts each have one link, which their ranks share.
//
// Ranks that work in a step tend to do alike. So if a rank receives from a partner at some distance in the grid, so
// do the other working ranks of its host, and those near the edge of the host's box receive through its link.

#include "mapper/allocation/settings.hpp"
#include "mapper/comm/partners.hpp"

namespace loopcast {

class Network {
 public:
  struct Passage {
    double seconds = 0;       ///< from its start to its arrival, if the link has nothing else to carry
    double link_seconds = 0;  ///< for which it and its like occupy the host's link
  };

  Network(const Geometry& geometry, const Machine& machine);

  [[nodiscard]] bool has_hosts() const { return blocks_.hosts() > 1; }
  /// Turns to a step in which these workers have work.
  void turn_to(const CoordinateBox& active);

  /// What a message costs the processor at each end.
  [[nodiscard]] double handling(double bytes) const;
  [[nodiscard]] Passage message(int rank, int partner, double bytes) const;
  /// Of one home's piece, to the last member of this rank's sub-communicator.
  [[nodiscard]] Passage broadcast(GridDims subcomm, double bytes, int rank, int home) const;
  /// MPI's own reduction or all-gather.
  [[nodiscard]] Passage collective(GridDims subcomm, double bytes) const;

 private:
  const Geometry& geometry_;
  const Machine& machine_;
  HostBlocks blocks_;
  std::vector<HostBlocks> members_;  ///< by the dimensions of a sub-communicator
  double sharers_ = 1;               ///< the working ranks of a host
};

}  // namespace loopcast
