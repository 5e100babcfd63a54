#pragma once

#include <cstdint>

namespace loopcast {

/// What the order of a tile depends on in the core that runs it.
struct Processor {
  int vector_bytes = 16;
  int vector_registers = 16;
  std::int64_t level1_bytes = 32 << 10;  ///< of the data cache
  std::int64_t level2_bytes = 512 << 10;
};

}  // namespace loopcast
