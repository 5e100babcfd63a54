#pragma once

#include <memory>
#include <optional>
#include <string>

#include "mapper/allocation/settings.hpp"
#include "runtime/cache/shared_cache.hpp"
#include "runtime/machine/topology.hpp"
#include "runtime/tuning/journal.hpp"

namespace loopcast {

/// What the nests of a runtime plan for: the ranks, their order, their threads and their speed.
struct MachineContext {
  /// Collective. `given` has what the user fixed, and its `threads` are 0 if they are open.
  MachineContext(std::shared_ptr<Channel> ranks, const Site& site, const Settings& given, bool is_machine_fixed,
                 Journal& journal);

  std::shared_ptr<Channel> channel;
  std::shared_ptr<Channel> permuted;  ///< the ranks in the order of their grid positions; null if that is their own
  Topology topology;
  SharedCache cache;
  std::string kinds;  ///< of all ranks' machine code, as text
  Machine machine;
  int threads = 1;
};

}  // namespace loopcast
