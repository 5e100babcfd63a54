#include "mapper/candidates/reformulations.hpp"

#include <algorithm>
#include <numeric>

#include "mapper/allocation/allocation.hpp"
#include "mapper/candidates/candidates.hpp"
#include "mapper/candidates/grids.hpp"
#include "mapper/candidates/refinement.hpp"
#include "mapper/comm/lower.hpp"
#include "mapper/schedule/steps.hpp"
#include "mapper/transform/carries.hpp"
#include "mapper/transform/layers.hpp"
#include "mapper/transform/pivot_copies.hpp"
#include "mapper/transform/prepare.hpp"
#include "mapper/transform/quotients.hpp"
#include "mapper/transform/transposed.hpp"

namespace loopcast {
namespace {

constexpr std::size_t most_counts = 4;
/// A smaller closure stays in the cache, and ends before its blocked plan would be compiled.
constexpr std::int64_t least_closure = 400;
/// On fewer ranks a step for each pivot costs little. The blocked plan is twice as fast there, but takes seconds to
/// make, which only so many instances on each rank repay.
constexpr int least_ranks_for_closure = 16;
constexpr double least_closure_work = 2e10;
/// Transposed copies pay only if each element is used so often.
constexpr double least_uses = 100;

std::shared_ptr<const Plan> plan_in_layers(Program program, const tiling::ContractionLoops& loops, const Sizes& sizes,
                                           int layers, int ranks, const Settings& settings) {
  const std::shared_ptr<const Analysis> analysis = analyse(std::move(program));
  if (!analysis->conflicts) return nullptr;
  const WorkEstimate workload(*analysis, sizes);
  const auto [i, j, k] = loops;
  const std::size_t depth = workload.statements[workload.heaviest].counters.size();
  AllocationGoal goal{{unit_vector(depth, k)}, ranks * settings.threads, settings.array_weights};
  for (const int loop : {std::min(i, j), std::max(i, j)})
    goal.heaviest.push_back(unit_vector(depth, loop > k ? loop + 1 : loop));
  const std::optional<Mapping> mapping = find_allocation(*analysis, workload, goal);
  if (!mapping) return nullptr;
  std::vector<int> parts = settings.grid;
  if (parts.empty()) {
    const Vector extents = extents_of(*mapping, workload);
    parts = best_grid(ranks / layers, {extents[1], extents[2]}, 1).second;
    parts.insert(parts.begin(), layers);
  }
  Decomposition decomposition{analysis, *mapping, {parts, 0, 1}, {fixed_block(settings)}, workload.heaviest};
  decomposition.is_layered = true;
  return std::make_shared<Plan>(lower(cut_into_steps(std::move(decomposition), workload)));
}

std::vector<int> layer_counts(int ranks, const Settings& settings) {
  // Threads would cut the first dimension of the grid, whose blocks are single layers.
  if (settings.memory_cap == 0 || settings.threads > 1 || (settings.grid_dims != 0 && settings.grid_dims != 3))
    return {};
  if (!settings.grid.empty()) return settings.grid[0] > 1 ? std::vector{settings.grid[0]} : std::vector<int>{};
  // With more layers than ranks along a side, their sum moves more than they save.
  std::vector<int> counts;
  for (int layers = 2; layers <= ranks / layers / layers && counts.size() < most_counts; ++layers) {
    if (ranks % layers == 0 && (counts.empty() || layers >= 2 * counts.back())) counts.push_back(layers);
  }
  return counts;
}

std::shared_ptr<const Plan> layered_plan(const Analysis& analysis, const WorkEstimate& workload, const Sizes& sizes,
                                         int layers, int ranks, const Settings& settings) {
  const WorkEstimate::Work& work = workload.statements[workload.heaviest];
  const std::vector<tiling::ContractionLoops>& ways = analysis.contractions[workload.heaviest];
  if (ways.empty() || is_uneven(workload)) return nullptr;
  const auto volume_of = [&](const tiling::ContractionLoops& loops) {
    double volume = 1;
    for (const int d : loops) volume *= static_cast<double>(work.counters[d].size());
    return volume;
  };
  const tiling::ContractionLoops loops = std::ranges::max(ways, {}, volume_of);
  const Interval summed = work.counters[loops[2]];
  if (summed.size() < layers) return nullptr;
  std::optional<Program> program =
      in_layers(analysis.program, workload.heaviest, loops[2], ceil_div(std::max(summed.size(), summed.hi), layers));
  return program ? plan_in_layers(std::move(*program), loops, sizes, layers, ranks, settings) : nullptr;
}

/// The grid has two dimensions even if one has a single rank, since the steps are cut along both.
Plans blocked_closures(const Analysis& given, const WorkEstimate& work, const Sizes& sizes, int ranks,
                       const Settings& settings) {
  const Box& counters = work.statements[work.heaviest].counters;
  const std::size_t depth = counters.size();
  if (depth < 3 || (settings.grid_dims != 0 && settings.grid_dims != 2) || is_uneven(work)) return {};
  const Vector extents{counters[depth - 2].size(), counters[depth - 1].size()};
  const std::int64_t shortest = std::min({counters[depth - 3].size(), extents[0], extents[1]});
  const bool pays =
      shortest >= least_closure && (ranks >= least_ranks_for_closure || work.instances >= least_closure_work * ranks);
  if (!pays && !settings.spreads) return {};
  std::optional<Program> program;
  {
    const IslBudget budget(given.program.context.ctx(), isl_budget);
    program = with_pivot_copies(given.program, work.heaviest);
  }
  const std::shared_ptr<const Analysis> analysis = program ? analyse(std::move(*program)) : nullptr;
  if (!analysis || !analysis->conflicts) return {};
  const WorkEstimate workload(*analysis, sizes);
  if (workload.statements[workload.heaviest].counters.size() != depth) return {};
  const std::optional<Mapping> mapping =
      find_allocation(*analysis, workload,
                      {{unit_vector(depth, depth - 2), unit_vector(depth, depth - 1)},
                       ranks * settings.threads,
                       settings.array_weights});
  if (!mapping) return {};
  Grid grid{settings.grid.empty() ? best_grid(ranks, extents, 1).second : settings.grid, fixed_block(settings),
            settings.threads};
  Vector counts{grid.block};
  if (grid.block == 0) {
    // With one block a rank lies before a pivot or after it, and fetches only one copy of its row and its column.
    const std::int64_t side = ceil_div(std::ranges::max(extents), std::lcm(grid.workers_along(0), grid.parts[1]));
    // More pivots in a step suit the product better, and leave more work to their slow row and column.
    const std::int64_t most = side >= 2400 ? 96 : side >= 600 ? 48 : side >= 96 ? 24 : 8;
    grid.block = ceil_div(side, most) * most;
    counts = most > 8 ? Vector{most, most / 2} : Vector{most};
  }
  Plans plans;
  for (const std::int64_t pivots : counts) {
    const IslBudget budget(given.program.context.ctx(), 2 * isl_budget);
    plans.push_back(std::make_shared<Plan>(
        lower(cut_into_steps({analysis, *mapping, grid, {pivots}, workload.heaviest}, workload))));
  }
  return plans;
}

Plans on_transposes(const Analysis& given, const WorkEstimate& work, const Sizes& sizes, int ranks, Settings settings) {
  double elements = 0;
  for (const Box& box : work.variables) elements += static_cast<double>(volume(box));
  if (work.instances < least_uses * elements) return {};
  for (int s = 0; s < std::ssize(work.statements); ++s) {
    std::optional<Program> program;
    if (work.statements[s].is_heavy(1)) {
      const IslBudget budget(given.program.context.ctx(), isl_budget / 4);
      program = with_transposed_copies(given.program, s);
    }
    const std::shared_ptr<const Analysis> analysis = program ? analyse(std::move(*program)) : nullptr;
    if (!analysis || !analysis->conflicts) continue;
    // The copies are for dealing out whole columns.
    settings.grid_dims = 1;
    return find_candidates(analysis, WorkEstimate(*analysis, sizes), ranks, settings, {}).plans;
  }
  return {};
}

Plans without_carries(const Program& source, const Sizes& sizes, int ranks, const Settings& settings) {
  std::optional<Program> program;
  {
    const IslBudget budget(source.context.ctx(), isl_budget);
    program = with_carries_from_arrays(source);
  }
  if (!program) return {};
  const std::shared_ptr<const Analysis> analysis =
      analyse(with_named_quotients(prepare(*program, settings.float_mode, true)));
  if (!analysis->conflicts) return {};
  return find_candidates(analysis, WorkEstimate(*analysis, sizes), ranks, settings, {}).plans;
}

}  // namespace

std::vector<Reformulation> reformulations(const Program& source, const Analysis& analysis, const WorkEstimate& workload,
                                          const Sizes& sizes, int ranks, const Settings& settings,
                                          Shortfall shortfall) {
  std::vector<Reformulation> found;
  if (settings.method == Method::paper || !analysis.conflicts || workload.statements.empty()) return found;
  const auto add_all = [&](const auto& make, const char* note, bool is_asked_for, bool has_copies = true) {
    try {
      Plans plans = make();
      std::erase(plans, nullptr);
      if (!plans.empty()) found.push_back({std::move(plans), note, is_asked_for, has_copies});
    } catch (const Unplannable&) {     // NOLINT(bugprone-empty-catch): the plain program has its plans
    } catch (const isl::exception&) {  // NOLINT(bugprone-empty-catch): likewise
    }
  };
  const auto add = [&](const auto& make, const char* note, bool is_asked_for) {
    const IslBudget budget(analysis.program.context.ctx(), 2 * isl_budget);
    add_all([&] { return std::vector{make()}; }, note, is_asked_for);
  };
  add_all([&] { return blocked_closures(analysis, workload, sizes, ranks, settings); },
          "copies of each pivot's row and column let a step take a block of pivots", settings.spreads);
  for (const int layers : layer_counts(ranks, settings)) {
    add([&] { return layered_plan(analysis, workload, sizes, layers, ranks, settings); },
        "the sum runs in layers, which moves less and has room under the memory cap", !settings.grid.empty());
  }
  if (shortfall.has_long_pipeline) {
    add_all([&] { return without_carries(source, sizes, ranks, settings); },
            "carried scalars are read from the arrays that hold their values", settings.spreads, false);
  }
  if (shortfall.scales_badly && found.empty() && settings.grid_dims <= 1) {
    add_all([&] { return on_transposes(analysis, workload, sizes, ranks, settings); },
            "the sums run along the rows of transposed copies", false);
  }
  return found;
}

}  // namespace loopcast
