#pragma once

#include <cstdint>
#include <optional>

namespace loopcast {

/// What the launcher of MPICH, Open MPI or Slurm has put in the environment. It needs no MPI.
struct Launch {
  std::int64_t rank = 0;
  /// The variable which shows that several processes were launched; null if none does.
  const char* witness = nullptr;
  bool is_by_slurm = false;
  std::optional<std::int64_t> ranks_on_host{};
};

Launch find_launch();

/// Under a launcher that cannot talk to this MPI, each process takes itself for the only rank, and would do the whole
/// work. This throws then, and names the remedy. MPI must be initialised.
void require_matching_launcher();

}  // namespace loopcast
