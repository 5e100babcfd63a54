#include "mapper/explain/exchanges.hpp"

#include <algorithm>
#include <utility>

#include "mapper/search/allocation.hpp"
#include "mapper/search/paper.hpp"

namespace loopcast {
namespace {

/// How one access's elements travel between the virtual processors of a stage. Empty if they do not.
std::string kind_of(const Choice& choice, const Stage& stage, const Window& window, AccessId id) {
  const Plan& plan = *choice.best().plan;
  const Access& access = access_of(plan.program(), id);
  const Subscripts& subscripts = plan.analysis->subscripts[id];
  if (window.reduction != Reduction::none) return "reduce";

  // The functions that stand still within a step.
  Matrix fixed = linear_parts(stage.rows, id.statement);
  if (!stage.overlaps.empty()) fixed.pop_back();
  Matrix element = fixed;
  for (const std::optional<Affine>& subscript : subscripts) {
    if (subscript) element.push_back(subscript->linear);
  }
  bool is_near = true;
  bool is_shifted = !stage.overlaps.empty() && window.needs_values && !access.is_write;
  bool is_shared = false;
  bool operations_vary = false;
  bool homes_vary = false;
  for (const Row& row : plan.mapping.allocation) {
    const std::optional<Affine> distance = misalignment(*plan.analysis, row, id);
    if (!distance) return "point-to-point";
    is_shifted = is_shifted || !is_zero(distance->sizes) || distance->constant != 0;
    if (is_zero(distance->linear)) continue;
    is_near = false;
    const Vector& operation = row.statements[id.statement].linear;
    is_shared = is_shared || !is_spanned(operation, element);
    operations_vary = operations_vary || !is_spanned(operation, fixed);
    homes_vary = homes_vary || !is_spanned(add_multiple(operation, -1, distance->linear), fixed);
  }
  if (is_near) return is_shifted ? "shift" : "";
  if (!plan.mapping.schedule.empty()) {
    if (is_shared && can_broadcast(plan.program(), choice.dependences, plan.mapping, id, subscripts))
      return "broadcast";
    if (is_shared) return "point-to-point";
  }
  if (is_shared) return access.is_write ? "point-to-point" : "broadcast";
  if (operations_vary != homes_vary) return operations_vary == access.is_write ? "gather" : "scatter";
  // Where a rank's partner follows from its own place, as in a reversal, there is only one.
  const Matrix placed_by = linear_parts(plan.mapping.allocation, id.statement);
  const bool has_one_partner = std::ranges::all_of(plan.mapping.allocation, [&](const Row& row) {
    return is_spanned(misalignment(*plan.analysis, row, id)->linear, placed_by);
  });
  return operations_vary && !has_one_partner ? "all-to-all" : "point-to-point";
}

}  // namespace

std::vector<Exchange> find_exchanges(const Choice& choice, const Cost& cost) {
  const Plan& plan = *choice.best().plan;
  std::map<std::tuple<int, int, std::string>, Exchange> found;
  for (std::size_t s = 0; s < plan.stages.size(); ++s) {
    for (std::size_t w = 0; w < plan.stages[s].windows.size(); ++w) {
      const Window& window = plan.stages[s].windows[w];
      double bytes = cost.bytes_moved[s][w];
      // The paper's exchanges are those between virtual processors, whether or not these share a rank.
      if (bytes == 0 && plan.mapping.schedule.empty()) continue;
      for (const AccessId id : window.accesses) {
        const std::string kind = kind_of(choice, plan.stages[s], window, id);
        if (kind.empty()) continue;
        Exchange& exchange =
            found.try_emplace({id.statement, window.variable, kind}, Exchange{window.variable, id.statement, kind})
                .first->second;
        if (std::ranges::count(exchange.accesses, id) == 0) exchange.accesses.push_back(id);
        exchange.bytes += std::exchange(bytes, 0);
      }
    }
  }
  std::vector<Exchange> exchanges;
  for (auto& entry : found) exchanges.push_back(std::move(entry.second));
  return exchanges;
}

}  // namespace loopcast
