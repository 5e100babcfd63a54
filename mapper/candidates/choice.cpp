#include "mapper/candidates/choice.hpp"

#include <algorithm>

#include "mapper/candidates/staying.hpp"

namespace loopcast {
namespace {

/// An array that stays where it is may be fetched piecemeal, but not as a whole second copy.
constexpr double most_added_buffer_bytes = 16 << 20;

}  // namespace

const Distribution* InputDistributions::of(const Variable& variable) const {
  const bool is_known = variable.parameter >= 0 && variable.parameter < std::ssize(current);
  return is_known && current[variable.parameter] ? &*current[variable.parameter] : nullptr;
}

CurrentHomes current_homes(const Program& program, const WorkEstimate& workload, const InputDistributions& inputs) {
  CurrentHomes homes(program.variables.size());
  for (const Statement& statement : program.statements) {
    for (const Access& access : statement.accesses)
      homes[access.variable] = inputs.of(program.variables[access.variable]);
  }
  for (std::size_t v = 0; v < homes.size(); ++v) {
    if (homes[v] != nullptr && homes[v]->box() != workload.variables[v]) homes[v] = nullptr;
  }
  return homes;
}

double moving_seconds(const Choice& choice, const Plan& plan, const Placement& placement) {
  const Program& program = plan.program();
  const CurrentHomes current = current_homes(program, choice.workload, choice.inputs);
  const std::vector<bool>& is_shared = choice.inputs.is_shared;
  double seconds = 0;
  for (int v = 0; v < std::ssize(program.variables); ++v) {
    if (current[v] == nullptr) continue;
    const Variable& variable = program.variables[v];
    const bool goes_back = choice.inputs.returns_home[variable.parameter]
                               ? is_written(program, v)
                               : !is_shared.empty() && is_shared[variable.parameter];
    // An array that is overwritten takes no values along, but it needs fresh memory.
    constexpr double fresh_memory = 0.25;
    seconds += ((choice.needs_values[v] ? 1 : fresh_memory) + (goes_back ? 1 : 0)) *
               moving_seconds(*current[v], placement.homes[v], size_of(variable.type), choice.ranks, choice.machine);
  }
  return seconds;
}

std::optional<Placement> laziest_placement(const Choice& choice, const Plan& plan, double plain_moving_seconds,
                                           Others others) {
  const Program& program = plan.program();
  const CurrentHomes current = current_homes(program, choice.workload, choice.inputs);
  std::optional<Placement> laziest;
  double least = plain_moving_seconds;
  // A step would fetch the old values of an array that is overwritten, which a move leaves behind.
  const std::vector<bool> may_stay = others == Others::stay ? choice.needs_values : std::vector<bool>(current.size());
  std::vector<int> tried;
  for (const int v : by_claim_to_stay(program, choice.workload, current)) {
    const auto is_alike = [&](int other) {
      const auto has_one_place = [&](const Row& row) { return row.arrays[other] == row.arrays[v]; };
      return *current[other] == *current[v] && std::ranges::all_of(plan.mapping.allocation, has_one_place);
    };
    if (least == 0 || std::ranges::any_of(tried, is_alike)) continue;
    tried.push_back(v);
    std::optional<Placement> around = place_around(plan, choice.workload, v, current, may_stay);
    const double seconds = around ? moving_seconds(choice, plan, *around) : least;
    if (seconds >= least) continue;
    least = seconds;
    laziest = std::move(around);
  }
  return laziest;
}

Candidate costed(const Choice& choice, const std::shared_ptr<const Plan>& plan, const BlockShares& shares) {
  const auto in = [&](const Placement& of_grid) {
    const Placement placement = on_hosts(of_grid, choice.machine.ranks_per_host, choice.inputs.keeps_order);
    return Candidate{plan, placement,
                     estimate(*plan, placement, choice.workload, choice.ranks, choice.machine, Precision::rough),
                     moving_seconds(choice, *plan, placement)};
  };
  Candidate best = in(place(*plan, choice.workload, shares));
  const double own_seconds = best.cost.seconds;
  const double most_buffer_bytes = best.cost.buffer_bytes + most_added_buffer_bytes;
  for (const Others others : {Others::move, Others::stay}) {
    const std::optional<Placement> laziest =
        shares.empty() ? laziest_placement(choice, *plan, best.moving_seconds, others) : std::nullopt;
    if (!laziest) continue;
    Candidate lazy = in(*laziest);
    if (lazy.seconds() < best.seconds() && lazy.cost.buffer_bytes <= most_buffer_bytes) best = std::move(lazy);
  }
  best.own_seconds = own_seconds;
  return best;
}

Choice with_all_costs(Choice choice) {
  for (Candidate& candidate : choice.candidates) {
    if (candidate.cost.ranks.empty()) candidate = costed(choice, candidate.plan);
  }
  return choice;
}

}  // namespace loopcast
