#include "mapper/cost/weights.hpp"

namespace loopcast {

double surcharge_for_weights(const Plan& plan, const Cost& cost, const Settings& settings) {
  double bytes = 0;
  for (std::size_t s = 0; s < cost.bytes_moved.size(); ++s) {
    for (std::size_t w = 0; w < cost.bytes_moved[s].size(); ++w) {
      const std::string& array = plan.program().variables[plan.lowered.stages[s].footprints[w].variable].name;
      const auto weight = settings.array_weights.find(array);
      if (weight != settings.array_weights.end() && weight->second > 1)
        bytes += (weight->second - 1) * cost.bytes_moved[s][w];
    }
  }
  return bytes == 0 ? 0 : bytes / cost.rank_count / settings.machine.bandwidth;
}

}  // namespace loopcast
