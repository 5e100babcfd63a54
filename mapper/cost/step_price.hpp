#pragma once

// The price of each instruction of a step, for one rank, without its waiting.

#include "mapper/comm/pattern.hpp"
#include "mapper/cost/kernel_time.hpp"
#include "mapper/cost/network.hpp"

namespace loopcast {

struct StepPrice {
  /// Something gets from one rank to another so many seconds after a point in its sender's step.
  struct Arrival {
    int rank = 0;  ///< at the other end
    double seconds = 0;
  };

  // Counted from the start of the sender's step.
  std::vector<Arrival> sent{};
  std::vector<Arrival> awaited{};  ///< as if this rank were the sender's first partner
  /// Counted from the end of its kernel.
  std::vector<Arrival> returned{};

  KernelTime::Price kernel{};
  double receiving_seconds = 0;  ///< before the kernel
  double sending_seconds = 0;
  double merging_seconds = 0;  ///< once all returns are there
  double bookkeeping_seconds = 0;
  double actions = 0;
  double bytes_received = 0;
  double link_seconds = 0;  ///< for which what it fetches, and the like of its host's other ranks, occupies their link
  double kept_bytes = 0;    ///< of footprints that it holds for later steps
  double kept_seconds = 0;  ///< the part of its sending and receiving that those steps are spared
  /// The share of the stage's last kernel that the executor puts off until this step's messages are under way.
  double overlap = 0;
  /// By footprint, this rank's part of the bytes that cross ranks: those that it fetches, and those that it returns.
  std::vector<double> bytes_moved{};
};

/// Prices the rank and the step that the pattern is turned to. The step stands for `weight` like it.
StepPrice price_step(CommunicationPattern& pattern, const Geometry& geometry, int stage, int worker, KernelTime& kernel,
                     const Holdings& held, const Machine& machine, const Network& network, double weight);

}  // namespace loopcast
