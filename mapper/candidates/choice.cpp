#include "mapper/candidates/choice.hpp"

#include <algorithm>

namespace loopcast {

const Distribution* InputDistributions::of(const Variable& variable) const {
  const bool is_known = variable.parameter >= 0 && variable.parameter < std::ssize(current);
  return is_known && current[variable.parameter] ? &*current[variable.parameter] : nullptr;
}

double moving_seconds(const Choice& choice, const Plan& plan, const Placement& placement) {
  const Program& program = plan.program();
  double seconds = 0;
  for (int v = 0; v < std::ssize(program.variables); ++v) {
    const Variable& variable = program.variables[v];
    const Distribution* current = choice.inputs.of(variable);
    if (current == nullptr || current->box() != choice.workload.variables[v]) continue;
    const int trips = choice.inputs.returns_home[variable.parameter] && is_written(program, v) ? 2 : 1;
    seconds +=
        trips * moving_seconds(*current, placement.homes[v], size_of(variable.type), choice.ranks, choice.machine);
  }
  return seconds;
}

std::optional<Placement> laziest_placement(const Choice& choice, const Plan& plan, double plain_moving_seconds) {
  std::optional<Placement> laziest;
  double least = plain_moving_seconds;
  for (int v = 0; v < std::ssize(plan.program().variables) && least > 0; ++v) {
    const Distribution* current = choice.inputs.of(plan.program().variables[v]);
    std::optional<Placement> around =
        current != nullptr ? place_around(plan, choice.workload, v, *current) : std::nullopt;
    const double seconds = around ? moving_seconds(choice, plan, *around) : least;
    if (seconds >= least) continue;
    least = seconds;
    laziest = std::move(around);
  }
  return laziest;
}

Candidate costed(const Choice& choice, const std::shared_ptr<const Plan>& plan, const BlockShares& shares) {
  const auto in = [&](const Placement& placement) {
    return Candidate{plan, placement,
                     estimate(*plan, placement, choice.workload, choice.ranks, choice.machine, Precision::rough),
                     moving_seconds(choice, *plan, placement)};
  };
  Candidate plain = in(place(*plan, choice.workload, shares));
  const std::optional<Placement> laziest =
      shares.empty() ? laziest_placement(choice, *plan, plain.moving_seconds) : std::nullopt;
  if (!laziest) return plain;
  Candidate lazy = in(*laziest);
  return lazy.seconds() < plain.seconds() ? lazy : plain;
}

Choice with_all_costs(Choice choice) {
  for (Candidate& candidate : choice.candidates) {
    if (candidate.cost.ranks.empty()) candidate = costed(choice, candidate.plan);
  }
  return choice;
}

}  // namespace loopcast
