#pragma once

// Two small loops that stand for the kernels when the machine is calibrated. The peak rate of multiply-adds would not
// do: wider vectors double it, but hardly speed up a stencil, which waits for the second cache.

#include <vector>

#include "jit/orc/linker.hpp"

namespace loopcast {

class Probes {
 public:
  Probes();

  /// Operations a second in a tile of registers, one of whose operands streams from the second cache. Each call of
  /// these two times about a millisecond.
  double tile_rate();
  /// Points a second of a five-point stencil between two arrays in the second cache.
  double stencil_rate();

 private:
  double seconds_of(const Code& code);

  std::vector<double> data_;
  double tile_operations_ = 0;
  Code tile_;
  Code stencil_;
};

}  // namespace loopcast
