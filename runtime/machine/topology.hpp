#pragma once

// Where the ranks run, and what follows from that: their order in a grid, and how many threads each may start.

#include <cstdint>
#include <vector>

#include "mapper/allocation/settings.hpp"
#include "runtime/machine/hardware.hpp"
#include "runtime/transport/channel.hpp"

namespace loopcast {

/// What one rank finds around it. Names are given as digests.
struct Site {
  std::int64_t host = 0;
  std::int64_t system = 0;          ///< the running kernel: hosts that are containers may share one, and its cores
  std::int64_t kind = 0;            ///< see `code_kind`
  std::int64_t job_ranks = 1;       ///< on this host, in the communicator or not, as far as the launcher tells
  std::int64_t unplaced_ranks = 0;  ///< if it does not tell: those outside the communicator, which may be here too
  std::int64_t core_quota = 0;      ///< of its control group; 0 for none
  std::int64_t most_threads = 1;    ///< that OpenMP and MPI allow
  Hardware hardware{};              ///< with no more memory than its control group allows
};

struct Topology {
  /// By rank, its slot: its position in a grid whose hosts have no boxes. The ranks of a host are consecutive, and
  /// otherwise in their own order.
  std::vector<int> grid_positions{};
  std::vector<std::int64_t> kinds{};  ///< by rank
  int hosts = 1;
  int ranks_per_host = 0;          ///< if there are several hosts, and all but the last have as many ranks
  int own_cores = 0;               ///< that every rank has to itself. The hardware threads of a core count as one
  int threads = 1;                 ///< the most that every rank may run on those
  bool is_oversubscribed = false;  ///< ranks take turns on a hardware thread
  HostMemory memory{};             ///< of the host with the least for a rank
};

Site find_site(int communicator_size);
Topology topology_of(const std::vector<Site>& sites);
/// Collective.
Topology survey(Channel& channel, const Site& own);

}  // namespace loopcast
