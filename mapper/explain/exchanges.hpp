#pragma once

// Names the exchanges of a plan from its functions.

#include <string>
#include <vector>

#include "mapper/candidates/choice.hpp"

namespace loopcast {

struct Exchange {
  int variable = -1;
  int statement = -1;
  std::string kind{};  ///< shift, broadcast, gather, scatter, reduce, all-to-all or point-to-point
  std::vector<AccessId> accesses{};
  double bytes = 0;     ///< through the footprints of these accesses, over all ranks
  std::string cause{};  ///< in the nest's own names
};

/// One exchange for each statement, array and kind. `cost` is that of the choice's winner.
std::vector<Exchange> find_exchanges(const Choice& choice, const Cost& cost);

}  // namespace loopcast
