#pragma once

#include <map>
#include <memory>
#include <optional>
#include <string>

#include "mapper/allocation/settings.hpp"
#include "runtime/cache/shared_cache.hpp"
#include "runtime/machine/topology.hpp"
#include "runtime/tuning/journal.hpp"
#include "support/host_blocks.hpp"

namespace loopcast {

/// The ranks in the order of their positions in some grid.
struct RankOrder {
  std::shared_ptr<Channel> channel{};
  std::vector<int> positions{};  ///< by rank
};

/// What the nests of a runtime plan for: the ranks, their order, their threads and their speed.
struct MachineContext {
  /// Collective. `given` has what the user fixed, and its `threads` are 0 if they are open.
  MachineContext(std::shared_ptr<Channel> ranks, const Site& site, const Settings& given, bool is_machine_fixed,
                 Journal& journal);

  /// Collective. Null if each rank's position is its own number.
  const RankOrder* order_for(const HostBlocks& grid);

  std::shared_ptr<Channel> channel;
  Topology topology;
  SharedCache cache;
  std::string kinds;  ///< of all ranks' machine code, as text
  Machine machine;
  int threads = 1;
  bool is_scattered = false;  ///< the ranks of a host are not consecutive

 private:
  std::map<std::vector<HostBlocks::Side>, RankOrder> orders_;
};

}  // namespace loopcast
