#pragma once

// Two small loops that stand for the kernels when the machine is calibrated. The peak rate of multiply-adds would not
// do: wider vectors double it, but hardly speed up a stencil, which waits for the second cache.

#include <cstdint>
#include <vector>

#include "jit/orc/linker.hpp"

namespace loopcast {

class Probe {
 public:
  enum class Kind : std::uint8_t {
    tile,     ///< counts operations in a tile of registers, one of whose operands streams from the second cache
    stencil,  ///< counts points of a five-point stencil between two arrays in the second cache
  };

  explicit Probe(Kind kind);

  /// Its count in a second. A call times a fraction of a millisecond.
  double rate();

 private:
  std::vector<double> data_;
  double count_ = 0;
  Code code_;
};

}  // namespace loopcast
