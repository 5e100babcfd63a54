#include "mapper/driver/stages.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <bit>

#include "mapper/comm/lower.hpp"
#include "mapper/dependences/overwritten.hpp"
#include "mapper/explain/refusals.hpp"
#include "mapper/schedule/steps.hpp"
#include "mapper/transform/prepare.hpp"
#include "mapper/transform/quotients.hpp"
#include "mapper/verify/verify.hpp"
#include "support/refusal.hpp"

namespace loopcast {
namespace {

/// The grids of the arguments that must stay in their layouts.
std::vector<Grid> grids_of_views(const Program& program, const InputDistributions& inputs) {
  std::vector<Grid> grids;
  for (const Variable& variable : program.variables) {
    const Distribution* current = inputs.of(variable);
    if (current == nullptr || !inputs.returns_home[variable.parameter]) continue;
    Grid grid;
    for (const Axis& axis : current->axes) {
      if (axis.parts == 1) continue;
      grid.block = axis.block;
      grid.parts.push_back(axis.parts);
    }
    if (std::ranges::count(grids, grid) == 0) grids.push_back(grid);
  }
  return grids;
}

template <class Table, class Compute>
const auto& remembered(Table& table, const typename Table::key_type& key, const Compute& compute) {
  if (const auto known = table.find(key); known != table.end()) return known->second;
  if (table.size() == most_size_classes) table.clear();
  return table.emplace(key, compute()).first->second;
}

}  // namespace

SizeClass size_class(const Program& program, const WorkEstimate& workload, const InputDistributions& inputs) {
  if (workload.statements.empty()) return {};
  SizeClass key{workload.heaviest};
  const WorkEstimate::Work& work = workload.statements[workload.heaviest];
  for (std::size_t d = 0; d < work.counters.size(); ++d) {
    const auto magnitude =
        static_cast<std::int64_t>(std::bit_width(static_cast<std::uint64_t>(work.counters[d].size())));
    key.push_back(work.indexes_data[d] ? magnitude : std::min<std::int64_t>(magnitude, 4));
  }
  for (const Grid& grid : grids_of_views(program, inputs)) {
    key.push_back(-1 - grid.block);
    key.insert(key.end(), grid.parts.begin(), grid.parts.end());
  }
  return key;
}

const std::shared_ptr<const Analysis>& Stages::analysis(bool expands_temporaries) {
  return remembered(analyses_, expands_temporaries, [&] {
    return analyse(with_named_quotients(prepare(*program_, settings_.float_mode, expands_temporaries)));
  });
}

const std::shared_ptr<const Plan>& Stages::plan_on_one_rank(const std::shared_ptr<const Analysis>& analysis,
                                                            const WorkEstimate& workload) {
  // The plan is the same for all sizes, but each class gets kernels of its own.
  return remembered(on_one_rank_, {analysis.get(), size_class(analysis->program, workload, {})},
                    [&] { return std::make_shared<const Plan>(lower(on_one_rank(analysis))); });
}

const Candidates& Stages::candidates(const std::shared_ptr<const Analysis>& analysis, const WorkEstimate& workload,
                                     const InputDistributions& inputs) {
  const Program& program = analysis->program;
  return remembered(candidates_, {analysis.get(), size_class(program, workload, inputs)}, [&]() -> Candidates {
    if (settings_.method == Method::automatic)
      return find_candidates(analysis, workload, ranks_, settings_, grids_of_views(program, inputs));
    try {
      const IslBudget budget(program.context.ctx(), 16 * isl_budget);
      return {{papers_plan(analysis, workload, ranks_, settings_)}};
    } catch (const Refusal& refusal) {
      throw with_dependences(refusal, *analysis, workload.sizes);
    } catch (const isl::exception&) {
      throw Refusal(
          fmt::format("the paper's procedure passed its budget on {}\n  leave the method open", program.name));
    }
  });
}

const std::shared_ptr<const Plan>& Stages::staying(const std::shared_ptr<const Analysis>& analysis,
                                                   const WorkEstimate& workload, const LayoutKind& kind) {
  return remembered(staying_, {analysis.get(), size_class(analysis->program, workload, {}), kind},
                    [&] { return staying_plan(analysis, workload, settings_, kind); });
}

void Stages::verify(const Candidate& candidate, const WorkEstimate& workload) {
  const Plan& plan = *candidate.plan;
  check_placement(plan, candidate.placement, workload.variables);
  if (verified_.contains(candidate.plan)) return;
  const IslBudget budget(plan.program().context.ctx(), plan.grid_dims() == 0 ? 0 : 4 * isl_budget);
  check_plan(plan, plan.analysis->conflicts);
  if (verified_.size() == 4 * most_size_classes) verified_.clear();
  verified_.insert(candidate.plan);
}

bool Stages::needs_values(const Analysis& analysis, const WorkEstimate& workload, int variable) {
  const Program& program = analysis.program;
  try {
    const IslBudget budget(program.context.ctx(), isl_budget / 10);
    const auto [entry, is_new] = overwritten_.try_emplace({&analysis, variable});
    if (is_new && analysis.conflicts && is_written(program, variable))
      entry->second = find_overwritten(program, *analysis.conflicts, variable);
    return !entry->second ||
           !contains_box(substitute(*entry->second, program.sizes, workload.sizes), workload.variables[variable]);
  } catch (const isl::exception&) {
    return true;
  }
}

}  // namespace loopcast
