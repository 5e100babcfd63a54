#include "mapper/candidates/variations.hpp"

#include <algorithm>
#include <numeric>

#include "mapper/comm/placement.hpp"

namespace loopcast {
namespace {

constexpr int most_workers_with_equal_work = 8;
/// A bound of a counter beyond this is only that of its type.
constexpr long farthest_start = 1 << 20;

/// Whether some worker's block is a few percent longer in one plan than in the other.
bool have_other_blocks(const Plan& first, const Plan& second, const WorkEstimate& workload) {
  const auto cuts = [&](const Plan& plan) {
    const Placement placement = place(plan, workload);
    const auto has_heaviest = [&](const Stage& stage) { return stage.instances.contains(workload.heaviest); };
    const auto stage = std::ranges::find_if(plan.stages, has_heaviest) - plan.stages.begin();
    return plan.grid.threads > 1 ? placement.thread_folds[stage].cuts : placement.folds[stage][0].cuts;
  };
  const std::int64_t extent =
      workload.range(workload.heaviest, first.mapping.allocation[0].statements[workload.heaviest]).size();
  return !std::ranges::equal(cuts(first), cuts(second), [&](std::int64_t one, std::int64_t other) {
    return std::abs(one - other) <= extent / 32;
  });
}

}  // namespace

std::shared_ptr<Plan> with_equal_work(const Plan& even, const WorkEstimate& workload) {
  const Program& program = even.program();
  if ((even.grid.workers_along(0) > most_workers_with_equal_work && std::ranges::none_of(even.stages, &Stage::flows)) ||
      workload.instances == 0)
    return nullptr;
  std::vector<std::string> parameters = program.sizes;
  parameters.emplace_back("_cut");
  const auto plan = std::make_shared<Plan>(even);
  try {
    const IslBudget budget(program.context.ctx(), isl_budget / 10);
    const isl::set& domain = program.statements[workload.heaviest].domain;
    const isl::aff cut = parameter_on(domain.space(), parameters.back());
    const isl::aff processor =
        to_isl(even.mapping.allocation[0].statements[workload.heaviest], isl_call(isl_aff_get_domain_space, cut.get()));
    for (const Polytope& part : polytopes_of(domain.intersect(processor.lt_set(cut)), parameters))
      plan->work_before.emplace_back(part);
  } catch (const isl::exception&) {
    return nullptr;
  }
  return have_other_blocks(even, *plan, workload) ? plan : nullptr;
}

std::optional<Mapping> skewed_against_flow(const Plan& upright, const WorkEstimate& workload, int skew,
                                           bool is_centred) {
  if (pipeline_depth(upright, workload.heaviest) != 2 || workload.statements[workload.heaviest].indexes_data[0] ||
      std::ranges::count_if(upright.stages, &Stage::flows) > 1)
    return std::nullopt;
  const std::vector<Statement>& statements = upright.program().statements;
  const Statement& heaviest = statements[workload.heaviest];
  // The blocks are at their homes at an end of the time loop that no size moves.
  isl::val at_home;
  try {
    const IslBudget budget(heaviest.domain.ctx(), isl_budget / 10);
    at_home = heaviest.domain.dim_min_val(0);
    if (!at_home.is_int() || at_home.abs().gt(farthest_start)) at_home = heaviest.domain.dim_max_val(0);
    if (!at_home.is_int() || at_home.abs().gt(farthest_start)) return std::nullopt;
  } catch (const isl::exception&) {
    return std::nullopt;
  }
  const int slope =
      skew * std::ranges::find_if(upright.stages, &Stage::flows)->pipeline()->flow[0] * heaviest.loops[0].direction;
  const Interval times = workload.statements[workload.heaviest].counters[0];
  Mapping mapping = upright.mapping;
  for (int s = 0; s < std::ssize(statements); ++s) {
    if (shared_depth(heaviest, statements[s]) == 0) continue;
    Affine& processor = mapping.allocation[0].statements[s];
    processor.linear[0] += slope;
    processor.constant -= slope * (is_centred ? std::midpoint(times.lo, times.hi) : to_int64(at_home));
  }
  return mapping;
}

bool skews_far(const Decomposition& plan, const WorkEstimate& workload) {
  if (plan.grid_dims() != 1 || !plan.mapping.schedule.empty()) return false;
  const WorkEstimate::Work& work = workload.statements[workload.heaviest];
  Affine processor = plan.mapping.allocation[0].statements[workload.heaviest];
  if (work.counters.empty() || work.indexes_data[0]) return false;
  Affine skew = scaled(processor, 0);
  std::swap(skew.linear[0], processor.linear[0]);
  skew.constant = processor.constant;
  const Interval range = workload.range(workload.heaviest, skew);
  const std::int64_t block = workload.range(workload.heaviest, processor).size() / plan.grid.workers_along(0);
  return skew.linear[0] != 0 && 4 * std::max(std::abs(range.lo), std::abs(range.hi)) > block;
}

int pipeline_depth(const Plan& plan, int statement) {
  const auto found = std::ranges::find_if(
      plan.stages, [&](const Stage& stage) { return stage.flows() && stage.instances.contains(statement); });
  return found == plan.stages.end() ? 0 : found->depth();
}

}  // namespace loopcast
