#pragma once

// The threads of a rank. They are OpenMP's, so they share the application's pool and settings, and never call MPI.

#include <cstddef>
#include <cstdint>
#include <vector>

#include "jit/codegen/kernel.hpp"
#include "jit/orc/bounds.hpp"

namespace loopcast {

/// One call of a kernel.
struct Job {
  int thread = 0;
  std::vector<std::int64_t> values{};
  std::vector<FootprintAddress> addresses{};
  std::vector<MemoryBox> bounds{};  ///< only if `checks_bounds()`
};

struct ThreadTeam {
  int threads = 1;
  const Scalar* arguments = nullptr;
  std::byte* scratch = nullptr;
  std::size_t scratch_bytes = 0;  ///< for each thread

  /// Returns when all jobs are done. Those of one thread run in their order.
  void run(Kernel::Entry kernel, const std::vector<Job>& jobs) const;
  bool operator==(const ThreadTeam&) const = default;
};

/// How many threads OpenMP would give a parallel region here.
int available_threads();

/// Has OpenMP start so many threads, the caller's included, or fewer if the process's limits are too low. Returns the
/// count. OpenMP itself would end the process.
int start_threads(int wanted);

}  // namespace loopcast
