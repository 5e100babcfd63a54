#include "mapper/candidates/candidates.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>
#include <limits>

#include "mapper/allocation/allocation.hpp"
#include "mapper/candidates/variations.hpp"
#include "mapper/comm/footprints.hpp"
#include "mapper/schedule/rounds.hpp"
#include "mapper/schedule/steps.hpp"
#include "support/budget.hpp"

namespace loopcast {
namespace {

/// Past this much work no further candidate is begun.
constexpr unsigned long search_budget = 2 * isl_budget;
/// Of blocks and steps under `Settings::spreads`, unless it is given.
constexpr std::int64_t small_block = 2;
/// What a rank's temporaries should take in one round.
constexpr double round_bytes = 24 << 20;

/// The grid whose blocks are closest to cubes, with at least `least` ranks along each dimension. Empty if none exists.
/// Threads cut the first dimension too, so with them it may have a single rank.
std::pair<double, std::vector<int>> best_grid(int ranks, const Vector& extents, int least, int threads = 1) {
  if (extents.empty()) return {ranks == 1 ? 0 : std::numeric_limits<double>::infinity(), {}};
  std::pair<double, std::vector<int>> best{std::numeric_limits<double>::infinity(), {}};
  for (int parts = ranks; parts >= (threads > 1 ? 1 : least); --parts) {
    if (ranks % parts != 0) continue;
    auto [surface, grid] = best_grid(ranks / parts, {extents.begin() + 1, extents.end()}, least);
    surface += static_cast<double>(parts) / static_cast<double>(extents[0]);
    grid.insert(grid.begin(), parts);
    if (surface < best.first * 0.999) best = {surface, grid};
  }
  return best;
}

Vector extents_of(const Mapping& mapping, const WorkEstimate& workload) {
  Vector extents;
  for (const Row& row : mapping.allocation)
    extents.push_back(workload.range(workload.heaviest, row.statements[workload.heaviest]).size());
  return extents;
}

std::int64_t thinnest_block(const Vector& extents, const Grid& grid) {
  std::int64_t thinnest = unbounded;
  for (int g = 0; g < std::ssize(grid.parts); ++g) thinnest = std::min(thinnest, extents[g] / grid.workers_along(g));
  return thinnest;
}

/// The longest cyclic block of which each rank gets enough to even out a triangle. Its lengths suit register tiles.
std::int64_t cyclic_block(const Vector& extents, const Grid& grid) {
  const std::int64_t longest = thinnest_block(extents, grid) / (grid.parts.size() == 1 ? 6 : 20);
  for (const std::int64_t block : {240, 192, 144, 96, 72, 48, 24}) {
    if (block <= longest) return block;
  }
  return 8;
}

/// Whether equal blocks would get unequal work, as in a triangle.
bool is_uneven(const WorkEstimate& workload) {
  const WorkEstimate::Work& work = workload.statements[workload.heaviest];
  double box = 1;
  for (const Interval& side : work.counters) box *= static_cast<double>(side.size());
  return work.instances < 0.85 * box;
}

/// The most iterations of an outermost loop in which a heavy statement sweeps the same data; 1 if there is none.
std::int64_t time_steps(const WorkEstimate& workload) {
  std::int64_t steps = 1;
  for (const WorkEstimate::Work& work : workload.statements) {
    if (work.is_heavy(1) && !work.counters.empty() && !work.indexes_data[0])
      steps = std::max(steps, work.counters[0].size());
  }
  return steps;
}

/// Ghosts this deep repeat a few percent of the work. A last round that is short would fetch as much as a full one.
std::int64_t ghost_depth(std::int64_t block_thickness, std::int64_t steps) {
  const std::int64_t deepest = std::clamp<std::int64_t>(block_thickness / 32, 1, 64);
  return ceil_div(steps, ceil_div(steps, deepest));
}

/// The size that is set for cyclic blocks and for steps; 0 if it is open.
std::int64_t fixed_block(const Settings& settings) {
  return settings.block == 0 && settings.spreads ? small_block : settings.block;
}

std::string describe(const Plan& plan, const WorkEstimate& workload) {
  const Statement& heaviest = plan.program().statements[workload.heaviest];
  std::vector<std::string> counters;
  for (const Loop& loop : heaviest.loops) counters.push_back(loop.counter);
  std::vector<std::string> functions;
  for (const Row& row : plan.mapping.allocation)
    functions.push_back(to_text(row.statements[workload.heaviest], counters, plan.program().sizes));
  const auto has = [&](auto member) {
    return std::ranges::any_of(plan.stages, [&](const Stage& stage) { return !(stage.*member).empty(); });
  };
  return fmt::format("{} by ({}) on {} ranks{}, in {}{}{}{}", heaviest.name, fmt::join(functions, ", "),
                     fmt::join(plan.grid.parts, " x "),
                     plan.grid.threads > 1 ? fmt::format(" of {} threads", plan.grid.threads) : "",
                     plan.grid.block > 0        ? fmt::format("cyclic blocks of {}", plan.grid.block)
                     : plan.work_before.empty() ? "blocks"
                                                : "blocks of equal work",
                     has(&Stage::flow) ? ", pipelined" : "", has(&Stage::overlaps) ? ", with deep ghosts" : "",
                     has(&Stage::reductions) ? ", with reductions" : "");
}

/// The loops along which a heavy statement depends on itself at one time, where it has another loop that is free.
std::set<std::pair<int, int>> avoidable_recurrences(const Program& program, const std::vector<Conflict>& conflicts,
                                                    const WorkEstimate& workload, int ranks) {
  std::set<std::pair<int, int>> found;
  try {
    const IslBudget budget(program.context.ctx(), isl_budget);
    for (int s = 0; s < std::ssize(program.statements); ++s) {
      const WorkEstimate::Work& work = workload.statements[s];
      if (!work.is_heavy(ranks)) continue;
      const std::vector<bool> carries = loops_with_recurrence(conflicts, s, work.indexes_data);
      if (carries == work.indexes_data) continue;
      for (int d = 0; d < std::ssize(carries); ++d) {
        if (carries[d]) found.emplace(s, d);
      }
    }
  } catch (const isl::exception&) {
    found.clear();
  }
  return found;
}

class StepwiseSearch {
 public:
  StepwiseSearch(const std::shared_ptr<const Analysis>& analysis, const std::vector<Conflict>& conflicts,
                 const WorkEstimate& workload, const Settings& settings)
      : analysis_(analysis),
        conflicts_(conflicts),
        workload_(workload),
        settings_(settings),
        block_(fixed_block(settings)) {}

  void add_plans(const Mapping& mapping, int ranks, std::vector<Grid> grids, const std::string& remark = "") {
    remark_ = remark;
    const Vector extents = extents_of(mapping, workload_);
    const std::vector<int> parts =
        settings_.grid.empty() ? best_grid(ranks, extents, 2, settings_.threads).second : settings_.grid;
    std::erase_if(grids, [&](const Grid& grid) { return grid.parts.size() != extents.size(); });
    const auto offer = [&](const Grid& grid) {
      if (std::ranges::count(grids, grid) == 0) grids.push_back(grid);
    };
    // Threads would lengthen a caller's cyclic blocks.
    for (Grid& grid : grids) grid.threads = grid.block > 0 ? 1 : settings_.threads;
    const Grid blocks{parts, 0, settings_.threads};
    offer(blocks);
    if (block_ > 0 || is_uneven(workload_))
      offer({parts, block_ > 0 ? block_ : cyclic_block(extents, blocks), settings_.threads});
    for (const Grid& grid : grids) {
      add_plan({analysis_, mapping, grid}, {block_});
      const std::int64_t steps = time_steps(workload_);
      const std::int64_t depth = ghost_depth(thinnest_block(extents, grid), steps);
      if (grid.block == 0 && steps > 1 && (block_ > 0 || depth > 1)) {
        add_plan({analysis_, mapping, grid}, {block_, block_ > 0 ? block_ : depth});
      }
    }
  }

  /// Adds a plan in rounds, if that would save much memory.
  void add_rounds(const Mapping& mapping, int ranks) {
    Plan plan{analysis_, mapping, {{ranks}, 0, settings_.threads}};
    const int workers = plan.grid.workers_along(0);
    plan.in_rounds = temporaries_for_rounds(*analysis_, mapping);
    const Vector extents = extents_of(mapping, workload_);
    double bytes = 0;
    for (const int v : plan.in_rounds) bytes += workload_.bytes_of(analysis_->program, v);
    if (bytes <= (settings_.spreads ? 0 : 2 * round_bytes * workers)) return;
    const auto fitting = static_cast<std::int64_t>(round_bytes / bytes * static_cast<double>(extents[0]));
    const std::int64_t block =
        block_ > 0 ? block_ : std::clamp<std::int64_t>(fitting * 4, 1, cyclic_block(extents, plan.grid));
    plan.grid.block = block;
    plan.round_length = block * workers * (block_ > 0 ? 1 : std::max<std::int64_t>(1, fitting / block));
    remark_ = ", with temporaries for one round";
    add_plan(std::move(plan), {block_});
  }

  /// Adds the variations of the plans in blocks along one dimension that were found so far.
  void add_variations() {
    for (const std::shared_ptr<const Plan>& plan : std::vector(found.plans)) {
      if (plan->grid_dims() > 1 || plan->grid.block > 0 || plan->grid.workers_along(0) == 1) continue;
      remark_ = plan->form.substr(describe(*plan, workload_).size());
      add_equal_work(*plan);
      add_skewed(*plan);
    }
  }

  [[nodiscard]] bool is_exhausted() const { return budget_.spent() >= search_budget || Budget::grant(1) == 0; }

  Candidates found;

 private:
  void add_equal_work(const Plan& even) {
    if (!is_uneven(workload_) || is_exhausted()) return;
    const std::shared_ptr<Plan> plan = with_equal_work(even, workload_);
    if (!plan) return;
    plan->form = describe(*plan, workload_) + remark_;
    found.plans.push_back(plan);
  }

  void add_skewed(const Plan& upright) {
    for (const int skew : {1, 2}) {
      const std::optional<Mapping> mapping = skewed_against_flow(upright, workload_, skew);
      if (!mapping) return;
      Plan outline{analysis_, *mapping, upright.grid};
      if (!settings_.spreads && skews_far(outline, workload_)) return;
      const std::size_t known = found.plans.size();
      add_plan(std::move(outline), {block_});
      if (found.plans.size() == known || pipeline_depth(*found.plans.back(), workload_.heaviest) == 1) return;
      found.plans.pop_back();
    }
  }

  void add_plan(Plan outline, const StepChoices& choices) {
    const auto plan = std::make_shared<Plan>(std::move(outline));
    if (is_exhausted()) return;
    const IslBudget budget(plan->program().context.ctx(), isl_budget);
    try {
      cut_into_steps(*plan, conflicts_, workload_, choices);
      derive_footprints(*plan, &conflicts_);
      plan->form = describe(*plan, workload_) + remark_;
      found.plans.push_back(plan);
    } catch (const Unplannable& reason) {
      if (choices.time_depth == 0 && plan->in_rounds.empty())
        found.notes.push_back(fmt::format("gave up {}: {}", describe(*plan, workload_), reason.what()));
    } catch (const isl::exception&) {
      found.notes.push_back(fmt::format("gave up {}: its analysis passed the budget", describe(*plan, workload_)));
    }
  }

  const std::shared_ptr<const Analysis>& analysis_;
  const std::vector<Conflict>& conflicts_;
  const WorkEstimate& workload_;
  const Settings& settings_;
  std::int64_t block_;
  std::string remark_;
  Budget budget_{search_budget + isl_budget};
};

}  // namespace

std::shared_ptr<const Plan> plan_on_one_rank(const std::shared_ptr<const Analysis>& analysis,
                                             const std::vector<Conflict>* conflicts) {
  const auto plan = std::make_shared<Plan>(Plan{.analysis = analysis, .form = "all on one rank"});
  const Program& program = analysis->program;
  if (!program.statements.empty()) {
    Stage& whole = plan->stages.emplace_back();
    for (int s = 0; s < std::ssize(program.statements); ++s) whole.instances.emplace(s, program.statements[s].domain);
    plan->steps = {{.stage = 0}};
    if (conflicts == nullptr) plan->fixed_order = source_order(program);
  }
  derive_footprints(*plan, conflicts);
  return plan;
}

Candidates stepwise_plans(const std::shared_ptr<const Analysis>& analysis, const std::vector<Conflict>& conflicts,
                          const WorkEstimate& workload, int ranks, const Settings& settings,
                          const std::vector<Grid>& wanted_grids) {
  StepwiseSearch search(analysis, conflicts, workload, settings);
  const int workers = ranks * settings.threads;
  const std::set<std::pair<int, int>> recurrences =
      avoidable_recurrences(analysis->program, conflicts, workload, workers);
  for (int dims = 1; dims <= 3; ++dims) {
    if ((dims > 1 && settings.grid.empty() && best_grid(ranks, Vector(dims, 1), 2).second.empty()) ||
        (settings.grid_dims > 0 && settings.grid_dims != dims))
      continue;
    for (const Matrix& heaviest : placement_choices(*analysis, workload, dims)) {
      if (search.is_exhausted()) break;
      AllocationGoal goal{heaviest, workers, settings.array_weights};
      const std::optional<Mapping> aligned = find_allocation(*analysis, workload, goal);
      if (!aligned) {
        search.found.notes.emplace_back("gave up an allocation: its integer programme passed the budget");
        continue;
      }
      if (workers > 1) search.add_plans(*aligned, ranks, wanted_grids);
      if (dims == 1) search.add_rounds(*aligned, ranks);
      // Where that cuts the recurrences of other statements, these may instead get the data in a layout of their own.
      const auto is_cut = [&](const std::pair<int, int>& loop) {
        return aligned->allocation[0].statements[loop.first].linear[loop.second] != 0;
      };
      const auto is_heaviest_cut = [&](const std::pair<int, int>& loop) {
        return loop.first == workload.heaviest && is_cut(loop);
      };
      if (dims > 1 || workers == 1 || std::ranges::none_of(recurrences, is_cut) ||
          std::ranges::any_of(recurrences, is_heaviest_cut))
        continue;
      goal.whole_loops = recurrences;
      if (const std::optional<Mapping> apart = find_allocation(*analysis, workload, goal))
        search.add_plans(*apart, ranks, wanted_grids, ", redistributing");
    }
  }
  search.add_variations();
  if (search.is_exhausted())
    search.found.notes.emplace_back("the search passed its budget, so later candidates were not tried");
  return search.found;
}

bool is_stretchable(const Plan& plan) {
  const bool has_pipeline = std::ranges::any_of(plan.stages, [](const Stage& stage) { return !stage.flow.empty(); });
  return !plan.fixed_order && plan.in_rounds.empty() && plan.choices.length == 0 &&
         (plan.grid.block > 0 || plan.choices.time_depth > 0 || has_pipeline);
}

std::shared_ptr<const Plan> stretched_plan(const Plan& plan, const std::vector<Conflict>& conflicts,
                                           const WorkEstimate& workload, int doublings) {
  const auto stretched = [&](std::int64_t length) {
    return length == 0 ? 0
                       : std::max<std::int64_t>(1, std::llround(std::ldexp(static_cast<double>(length), doublings)));
  };
  const auto made = std::make_shared<Plan>(Plan{plan.analysis, plan.mapping, plan.grid});
  made->work_before = plan.work_before;
  made->grid.block = stretched(plan.grid.block);
  const IslBudget budget(plan.program().context.ctx(), isl_budget);
  cut_into_steps(*made, conflicts, workload, {0, stretched(plan.choices.time_depth), std::ldexp(1, doublings)});
  derive_footprints(*made, &conflicts);
  made->form = fmt::format("{}, with steps {} times as long", describe(*made, workload), std::ldexp(1, doublings));
  return made;
}

std::shared_ptr<const Plan> paper_plan(const std::shared_ptr<const Analysis>& analysis,
                                       const std::vector<Conflict>& conflicts, const WorkEstimate& workload, int ranks,
                                       const Settings& settings, const Mapping& mapping) {
  const auto plan = std::make_shared<Plan>(
      Plan{analysis, mapping, {best_grid(ranks, extents_of(mapping, workload), 1).second, 0, settings.threads}});
  if (!settings.grid.empty()) plan->grid.parts = settings.grid;
  cut_into_pipeline(*plan, conflicts, workload, {fixed_block(settings)});
  derive_footprints(*plan, &conflicts);
  plan->form = "the paper's form, " + describe(*plan, workload);
  return plan;
}

}  // namespace loopcast
