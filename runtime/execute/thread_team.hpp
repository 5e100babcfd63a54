#pragma once

// The threads of a rank. They are OpenMP's, so they share the application's pool and settings. Only the caller's
// calls MPI.

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "jit/codegen/kernel.hpp"
#include "jit/orc/bounds.hpp"
#include "runtime/execute/meter.hpp"
#include "runtime/transport/transport.hpp"

namespace loopcast {

/// The calls of a kernel for some tiles of one step. Cyclic blocks are many, and are not listed one by one.
struct Job {
  /// A dimension in which a footprint follows a tile's block, and is stored cyclically: its origin differs by block.
  struct Shift {
    int footprint = 0;
    int grid_dim = 0;
    std::int64_t offset = 0;  ///< from a virtual processor to an index
    std::int64_t least = 0;   ///< the footprint's first index
    Span stored{};
    std::int64_t stride_bytes = 0;
  };

  int thread = 0;
  Region processors{};  ///< by grid dimension; each run is the side of a tile
  /// Those of the tile that is running. The bounds of its block are the last values.
  mutable std::vector<std::int64_t> values{};
  mutable std::vector<FootprintAddress> addresses{};
  std::vector<Shift> shifts{};
  std::vector<MemoryBox> bounds{};  ///< only if `checks_bounds()`, and then there is one tile
  Kernel::Entry kernel = nullptr;
  std::vector<int> after{};  ///< of the jobs that run with it, the earlier ones of other threads that it must wait for
  mutable bool is_done = false;
};

/// MPI need not move a message unless it is called, so a rank tests some transfers after each tile, and at each
/// heartbeat within one.
struct Progress {
  using Groups = std::array<std::shared_ptr<RequestGroup>, 2>;

  Meter* meter = nullptr;
  Transport* transport = nullptr;
  Groups groups{};  ///< either may be null

  void operator()() const;
};

struct ThreadTeam {
  int threads = 1;
  const Scalar* arguments = nullptr;
  std::byte* scratch = nullptr;
  std::size_t scratch_bytes = 0;  ///< for each thread

  /// Returns when all jobs are done. Those of one thread run in their order.
  void run(const std::vector<Job>& jobs, const Progress& progress) const;
  bool operator==(const ThreadTeam&) const = default;
};

/// How many threads OpenMP would give a parallel region here.
int available_threads();

/// Has OpenMP start so many threads, the caller's included, or fewer if the process's limits are too low. Returns the
/// count. OpenMP itself would end the process.
int start_threads(int wanted);

}  // namespace loopcast
