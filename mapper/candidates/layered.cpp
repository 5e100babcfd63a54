#include "mapper/candidates/layered.hpp"

#include <algorithm>

#include "mapper/allocation/allocation.hpp"
#include "mapper/candidates/grids.hpp"
#include "mapper/comm/lower.hpp"
#include "mapper/schedule/steps.hpp"
#include "mapper/transform/layers.hpp"

namespace loopcast {
namespace {

constexpr std::size_t most_counts = 4;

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

}  // namespace

std::vector<int> layer_counts(int ranks, const Settings& settings) {
  // Threads would cut the first dimension of the grid, whose blocks are single layers.
  if (settings.memory_cap == 0 || settings.method == Method::paper || settings.candidate >= 0 || settings.threads > 1 ||
      (settings.grid_dims != 0 && settings.grid_dims != 3))
    return {};
  if (!settings.grid.empty()) return settings.grid[0] > 1 ? std::vector{settings.grid[0]} : std::vector<int>{};
  // With more layers than ranks along a side, their sum moves more than they save.
  std::vector<int> counts;
  for (int layers = 2; layers <= ranks / layers / layers && counts.size() < most_counts; ++layers) {
    if (ranks % layers == 0 && (counts.empty() || layers >= 2 * counts.back())) counts.push_back(layers);
  }
  return counts;
}

std::shared_ptr<const Plan> layered_plan(const Analysis& analysis, const Sizes& sizes, int layers, int ranks,
                                         const Settings& settings) {
  const WorkEstimate workload(analysis, sizes);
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
  try {
    const IslBudget budget(analysis.program.context.ctx(), 2 * isl_budget);
    std::optional<Program> program =
        in_layers(analysis.program, workload.heaviest, loops[2], ceil_div(std::max(summed.size(), summed.hi), layers));
    return program ? plan_in_layers(std::move(*program), loops, sizes, layers, ranks, settings) : nullptr;
  } catch (const Unplannable&) {
    return nullptr;
  } catch (const isl::exception&) {
    return nullptr;
  }
}

}  // namespace loopcast
