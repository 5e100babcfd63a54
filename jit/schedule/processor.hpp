#pragma once

#include <cstdint>

namespace loopcast {

/// What the order of a tile depends on in the core that runs it.
struct Processor {
  int vector_bytes = 16;
  int vector_registers = 16;
  std::int64_t level1_bytes = 32 << 10;  ///< of the data cache
  std::int64_t level2_bytes = 512 << 10;
  /// One core's share, but 0 if the second cache is roomy. Blocks that fit a small one have such short lines that
  /// their starts cost more than streaming from the third does.
  std::int64_t level3_bytes = 0;
  bool has_fast_masked_stores = false;  ///< faster than a store for each lane
};

}  // namespace loopcast
