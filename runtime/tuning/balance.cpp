#include "runtime/tuning/balance.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "support/host_blocks.hpp"

namespace loopcast {
namespace {

/// One move changes a block by no more than about this factor: times that differ by more say little about speeds.
constexpr double widest_step = 4;
constexpr std::int64_t least_share = even_share / 20;

bool all_within(const std::vector<std::int64_t>& shares, std::int64_t tolerance) {
  return std::ranges::all_of(shares, [&](std::int64_t share) { return std::abs(share - even_share) <= tolerance; });
}

/// The ranks at one coordinate share a boundary, so the slowest of them counts.
std::vector<double> busy_along(const PlanSummary& summary, std::span<const double> busy, int grid_dim) {
  std::vector<double> most(summary.variant.shares[grid_dim].size(), 1e-12);
  for (int position = 0; position < std::ssize(busy); ++position) {
    if (const int c = coordinate_of(summary, position, grid_dim); c >= 0) most[c] = std::max(most[c], busy[position]);
  }
  return most;
}

/// By coordinate, shares per unit of time.
std::vector<double> speeds_along(const PlanSummary& summary, std::span<const double> busy, int grid_dim) {
  std::vector<double> speeds = busy_along(summary, busy, grid_dim);
  const double shortest = std::ranges::max(speeds) / widest_step;
  std::ranges::transform(
      summary.variant.shares[grid_dim], speeds, speeds.begin(),
      [&](std::int64_t share, double time) { return static_cast<double>(share) / std::max(time, shortest); });
  return speeds;
}

}  // namespace

int coordinate_of(const PlanSummary& summary, int position, int grid_dim) {
  std::int64_t ranks = 1;
  for (const std::vector<std::int64_t>& along : summary.variant.shares) ranks *= std::ssize(along);
  const int offset = position - summary.first_position;
  if (offset < 0 || offset >= ranks) return -1;
  const auto parts = [&](std::size_t g) { return static_cast<int>(summary.variant.shares[g].size()); };
  std::vector<HostBlocks::Side> sides;
  for (std::size_t g = 0; g < summary.host_shape.size() && !summary.has_views; ++g)
    sides.push_back({parts(g), summary.strides[g], summary.host_shape[g]});
  return HostBlocks(std::move(sides)).position_of(offset) / summary.strides[grid_dim] % parts(grid_dim);
}

std::pair<double, double> share_and_speed(const PlanSummary& summary, int position, double busy, double longest) {
  double share = 1;
  for (int g = 0; g < std::ssize(summary.variant.shares); ++g) {
    const int c = coordinate_of(summary, position, g);
    share *= c < 0 ? 0 : static_cast<double>(summary.variant.shares[g][c]) / even_share;
  }
  return {share, longest > 0 ? share * longest / std::max(busy, longest / widest_step) : share};
}

Imbalance find_imbalance(const PlanSummary& summary, std::span<const double> busy) {
  Imbalance worst;
  for (int g = 0; g < std::ssize(summary.variant.shares); ++g) {
    const std::vector<std::int64_t>& shares = summary.variant.shares[g];
    const std::vector<double> times = busy_along(summary, busy, g);
    const std::vector<double> speeds = speeds_along(summary, busy, g);
    const auto slowest = std::ranges::max_element(times);
    const double gain = *slowest - (static_cast<double>(std::reduce(shares.begin(), shares.end())) /
                                    std::reduce(speeds.begin(), speeds.end()));
    if (gain > worst.gain) worst = {g, static_cast<int>(slowest - times.begin()), gain};
  }
  return worst;
}

BlockShares balanced_shares(const PlanSummary& summary, std::span<const double> busy, int grid_dim) {
  BlockShares shares = summary.variant.shares;
  std::vector<std::int64_t>& moved = shares[grid_dim];
  const std::vector<double> speeds = speeds_along(summary, busy, grid_dim);
  const double mean = std::reduce(speeds.begin(), speeds.end()) / static_cast<double>(speeds.size());
  std::ranges::transform(speeds, moved.begin(), [&](double speed) {
    return std::max<std::int64_t>(least_share, std::llround(even_share * speed / mean));
  });
  if (all_within(moved, even_share / 16)) std::ranges::fill(moved, even_share);
  return shares;
}

bool are_even(const BlockShares& shares) {
  return std::ranges::all_of(shares, [](const auto& along) { return all_within(along, even_share / 50); });
}

}  // namespace loopcast
