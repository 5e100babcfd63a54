#pragma once

// Names the exchanges of a plan. A broadcast or a reduction is an instruction. The other words tell the shape of sends
// and receives, from the plan's functions.

#include <string>
#include <vector>

#include "mapper/candidates/choice.hpp"

namespace loopcast {

struct Exchange {
  int variable = -1;
  int statement = -1;
  std::string kind{};  ///< shift, broadcast, gather, scatter, reduce, all-to-all or point-to-point
  std::vector<AccessId> accesses{};
  double bytes = 0;            ///< through the footprints of these accesses, over all ranks
  bool is_collective = false;  ///< most of those go by collective operations
  std::string cause{};         ///< in the nest's own names
};

/// One exchange for each statement, array and kind. `cost` is that of the choice's winner.
std::vector<Exchange> find_exchanges(const Choice& choice, const Cost& cost);

}  // namespace loopcast
