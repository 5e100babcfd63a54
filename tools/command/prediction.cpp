#include "tools/command/prediction.hpp"

#include "mapper/driver/pipeline.hpp"
#include "mapper/explain/account.hpp"

namespace loopcast::command {

double predicted_seconds(const BoundProgram& call, int ranks, const Settings& settings) {
  return close_estimate(make_plan(call.program, call.sizes, ranks, settings)).seconds;
}

}  // namespace loopcast::command
