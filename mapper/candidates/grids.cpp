#include "mapper/candidates/grids.hpp"

#include <algorithm>
#include <limits>

namespace loopcast {
namespace {

/// Of blocks and steps under `Settings::spreads`, unless it is given.
constexpr std::int64_t small_block = 2;

}  // namespace

std::pair<double, std::vector<int>> best_grid(int ranks, const Vector& extents, int least, int threads) {
  if (extents.empty()) return {ranks == 1 ? 0 : std::numeric_limits<double>::infinity(), {}};
  std::pair<double, std::vector<int>> best{std::numeric_limits<double>::infinity(), {}};
  std::set<int, std::greater<>> divisors;
  for (int divisor = 1; divisor <= ranks / divisor; ++divisor) {
    if (ranks % divisor == 0) divisors.insert({divisor, ranks / divisor});
  }
  for (const int parts : divisors) {
    if (parts < (threads > 1 ? 1 : least)) continue;
    auto [surface, grid] = best_grid(ranks / parts, {extents.begin() + 1, extents.end()}, least);
    surface += static_cast<double>(parts) / static_cast<double>(extents[0]);
    grid.insert(grid.begin(), parts);
    if (surface < best.first * 0.999) best = {surface, grid};
  }
  return best;
}

int roundest_count(int ranks, int dims) {
  constexpr int most_idle = 32;
  constexpr double least_gain = 1.25;
  // What a rank receives, if it is in proportion to the surface of its block.
  const auto surface = [&](int count) { return best_grid(count, Vector(dims, 1), 2).first / count; };
  int best = ranks;
  double least = surface(ranks) / least_gain;
  for (int count = ranks - 1; count >= ranks - std::clamp(ranks / 8, 1, most_idle); --count) {
    // Each idle rank costs too.
    const double cost = surface(count) * ranks / count * ranks / count;
    if (cost < least) std::tie(best, least) = std::pair(count, cost);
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

std::int64_t cyclic_block(const Vector& extents, const Grid& grid, bool streams) {
  const std::int64_t longest = thinnest_block(extents, grid) / (grid.parts.size() == 1 ? 6 : 20);
  constexpr std::int64_t for_streams = 480;
  if (streams && for_streams <= longest) return for_streams;
  for (const std::int64_t block : {240, 192, 144, 96, 72, 48, 24}) {
    if (block <= longest) return block;
  }
  return 8;
}

bool is_uneven(const WorkEstimate& workload) {
  const WorkEstimate::Work& work = workload.statements[workload.heaviest];
  double box = 1;
  for (const Interval& side : work.counters) box *= static_cast<double>(side.size());
  return work.instances < 0.85 * box;
}

std::int64_t time_steps(const WorkEstimate& workload) {
  std::int64_t steps = 1;
  for (const WorkEstimate::Work& work : workload.statements) {
    if (work.is_heavy(1) && !work.counters.empty() && !work.indexes_data[0])
      steps = std::max(steps, work.counters[0].size());
  }
  return steps;
}

std::int64_t ghost_depth(std::int64_t block_thickness, std::int64_t steps) {
  const std::int64_t deepest = std::clamp<std::int64_t>(block_thickness / 32, 1, 64);
  return ceil_div(steps, ceil_div(steps, deepest));
}

std::int64_t fixed_block(const Settings& settings) {
  return settings.block == 0 && settings.spreads ? small_block : settings.block;
}

}  // namespace loopcast
