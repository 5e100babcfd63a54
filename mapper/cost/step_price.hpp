#pragma once

// The price of each instruction of a step, for one rank, without its waiting.

#include "mapper/comm/pattern.hpp"
#include "mapper/cost/kernel_time.hpp"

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
  /// By footprint, this rank's part of the bytes that cross ranks: those that it fetches, and those that it returns.
  std::vector<double> bytes_moved{};
};

/// Prices the rank and the step that the pattern is turned to.
StepPrice price_step(CommunicationPattern& pattern, const Geometry& geometry, int stage, int worker, KernelTime& kernel,
                     const Holdings& held, const Machine& machine);

}  // namespace loopcast
