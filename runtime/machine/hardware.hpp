#pragma once

// The cores of this host, and which of them the process may use, from hwloc and OpenMP.

#include <array>
#include <cstdint>

namespace loopcast {

/// One bit for each core, or for each hardware thread. On a larger host, several share a bit.
using ProcessorSet = std::array<std::uint64_t, 16>;

std::int64_t count_of(const ProcessorSet& set);

struct Hardware {
  std::int64_t host_cores = 1;    ///< that the process's cpuset allows
  std::int64_t host_threads = 1;  ///< hardware threads, likewise
  /// The cores of the rank and of its launcher, over which the job's other ranks on this host are spread.
  std::int64_t job_cores = 1;
  std::int64_t memory_bytes = 0;
  ProcessorSet cores{1};  ///< on which the rank's threads may run
  ProcessorSet home{1};   ///< the hardware threads on which the calling thread may run
};

Hardware find_hardware();

}  // namespace loopcast
