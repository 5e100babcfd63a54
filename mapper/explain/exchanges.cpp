#include "mapper/explain/exchanges.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <utility>

#include "mapper/allocation/allocation.hpp"
#include "mapper/comm/instructions.hpp"
#include "mapper/explain/notation.hpp"

namespace loopcast {
namespace {

/// Whether a distance from home is that of blocks that are skewed in time.
bool is_time_skew(const Choice& choice, AccessId id, const Affine& distance) {
  return !choice.best().plan->fixed_order && choice.workload.statements[id.statement].follows_only_time(distance);
}

/// How one access's elements travel between the virtual processors of a stage. Empty if they do not.
std::string kind_of(const Choice& choice, int index, int w, AccessId id) {
  const Plan& plan = *choice.best().plan;
  const Stage& stage = plan.stages[index];
  const LoweredStage& lowered = plan.lowered.stages[index];
  const Access& access = access_of(plan.program(), id);
  const Subscripts& subscripts = plan.analysis->subscripts[id];
  if (lowered.has(Opcode::reduce, w)) return "reduce";
  if (lowered.has(Opcode::broadcast, w) && !access.is_write && sharing_dims(plan, stage, id) != 0) return "broadcast";

  // The functions that stand still within a step.
  Matrix fixed = linear_parts(stage.rows, id.statement);
  if (stage.deep_ghosts() != nullptr) fixed.pop_back();
  Matrix element = fixed;
  for (const std::optional<Affine>& subscript : subscripts) {
    if (subscript) element.push_back(subscript->linear);
  }
  bool is_near = true;
  bool is_shifted = stage.deep_ghosts() != nullptr && lowered.has(Opcode::receive, w) && !access.is_write;
  bool is_shared = false;
  bool operations_vary = false;
  bool homes_vary = false;
  for (const Row& row : plan.mapping.allocation) {
    const std::optional<Affine> distance = misalignment(*plan.analysis, row, id);
    if (!distance) return "point-to-point";
    is_shifted = is_shifted || !is_zero(distance->sizes) || distance->constant != 0;
    if (is_zero(distance->linear)) continue;
    if (is_time_skew(choice, id, *distance)) {
      is_shifted = true;
      continue;
    }
    is_near = false;
    const Vector& operation = row.statements[id.statement].linear;
    is_shared = is_shared || !is_spanned(operation, element);
    operations_vary = operations_vary || !is_spanned(operation, fixed);
    homes_vary = homes_vary || !is_spanned(add_multiple(operation, -1, distance->linear), fixed);
  }
  if (is_near) return is_shifted ? "shift" : "";
  if (is_shared) return "point-to-point";
  if (operations_vary != homes_vary) return operations_vary == access.is_write ? "gather" : "scatter";
  // Where a rank's partner follows from its own place, as in a reversal, there is only one.
  const Matrix placed_by = linear_parts(plan.mapping.allocation, id.statement);
  const bool has_one_partner = std::ranges::all_of(plan.mapping.allocation, [&](const Row& row) {
    return is_spanned(misalignment(*plan.analysis, row, id)->linear, placed_by);
  });
  return operations_vary && !has_one_partner ? "all-to-all" : "point-to-point";
}

/// The counters that spread a statement over the ranks, and that an access's subscripts ignore.
Names sharing_counters(const Plan& plan, AccessId id) {
  const Names counters = counters_of(plan.program(), id.statement);
  Names sharing;
  for (std::size_t k = 0; k < counters.size(); ++k) {
    const auto follows = [&](const std::optional<Affine>& function) { return !function || function->linear[k] != 0; };
    if (std::ranges::any_of(allocation_of(plan, id.statement), follows) &&
        std::ranges::none_of(plan.analysis->subscripts[id], follows))
      sharing.push_back(counters[k]);
  }
  return sharing;
}

/// The virtual processor that holds an access's element. Empty if it is that of the instance.
std::string home_text(const Plan& plan, AccessId id) {
  const Program& program = plan.program();
  const Names counters = counters_of(program, id.statement);
  std::vector<Affine> home;
  for (const Row& row : plan.mapping.allocation) {
    const std::optional<Affine> function =
        compose(row.arrays[access_of(program, id).variable], plan.analysis->subscripts[id], counters.size());
    if (!function) return "a processor that is no affine function of the counters";
    home.push_back(*function);
  }
  return home == allocation_of(plan, id.statement) ? "" : tuple_text(program, home, counters);
}

std::string cause_of(const Plan& plan, const Exchange& exchange) {
  const Program& program = plan.program();
  const int s = exchange.statement;
  std::set<std::string> distant;
  for (const AccessId id : exchange.accesses) {
    const std::string home = home_text(plan, id);
    if (!home.empty()) distant.insert(fmt::format("{} lives on {}", reference_text(*plan.analysis, id), home));
  }
  Names parts;
  if (!distant.empty()) {
    parts.push_back(fmt::format("{} runs on {}, but {}", program.statements[s].name,
                                tuple_text(program, allocation_of(plan, s), counters_of(program, s)),
                                fmt::join(distant, ", ")));
  }
  for (const AccessId id : exchange.accesses) {
    const Names sharing = sharing_counters(plan, id);
    const std::string part =
        fmt::format("every {} {} the same {}", fmt::join(sharing, " and "),
                    exchange.kind == "reduce" ? "contributes to" : "uses", reference_text(*plan.analysis, id));
    if (!sharing.empty() && exchange.kind != "shift" && std::ranges::count(parts, part) == 0) parts.push_back(part);
  }
  const auto repeats = [&](const Stage& stage) {
    return stage.instances.contains(s) && stage.deep_ghosts() != nullptr;
  };
  if (exchange.kind == "shift" && std::ranges::any_of(plan.stages, repeats))
    parts.emplace_back("deep ghosts bring what several time steps need at once");
  return parts.empty() ? "the elements are stored on other ranks" : fmt::format("{}", fmt::join(parts, "; "));
}

}  // namespace

std::vector<Exchange> find_exchanges(const Choice& choice, const Cost& cost) {
  const Plan& plan = *choice.best().plan;
  std::map<std::tuple<int, int, std::string>, Exchange> found;
  for (int s = 0; s < std::ssize(plan.stages); ++s) {
    for (int w = 0; w < std::ssize(plan.lowered.stages[s].footprints); ++w) {
      const Footprint& footprint = plan.lowered.stages[s].footprints[w];
      double bytes = cost.bytes_moved[s][w];
      // The paper's exchanges are those between virtual processors, whether or not these share a rank.
      if (bytes == 0 && !plan.papers_order) continue;
      for (const AccessId id : footprint.accesses) {
        const std::string kind = kind_of(choice, s, w, id);
        if (kind.empty()) continue;
        Exchange& exchange =
            found
                .try_emplace({id.statement, footprint.variable, kind}, Exchange{footprint.variable, id.statement, kind})
                .first->second;
        if (std::ranges::count(exchange.accesses, id) == 0) exchange.accesses.push_back(id);
        if (bytes > exchange.bytes) exchange.is_collective = 2 * cost.collective_bytes[s][w] > bytes;
        exchange.bytes += std::exchange(bytes, 0);
      }
    }
  }
  std::vector<Exchange> exchanges;
  for (const auto& entry : found) exchanges.emplace_back(entry.second).cause = cause_of(plan, entry.second);
  return exchanges;
}

}  // namespace loopcast
