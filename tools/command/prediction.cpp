#include "tools/command/prediction.hpp"

#include "mapper/driver/planner.hpp"
#include "mapper/explain/account.hpp"

namespace loopcast::command {

double predicted_seconds(const BoundProgram& call, int ranks, const Settings& settings) {
  return close_estimate(Planner(call.program, ranks, settings).choose(call.sizes)).seconds;
}

}  // namespace loopcast::command
