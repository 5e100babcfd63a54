#include "runtime/tuning/balance.hpp"

#include <algorithm>
#include <cmath>

namespace loopcast {
namespace {

/// One move changes a block by no more than about this factor: times that differ by more say little about speeds.
constexpr double widest_step = 4;
constexpr std::int64_t least_share = even_share / 20;

bool all_within(const std::vector<std::int64_t>& shares, std::int64_t tolerance) {
  return std::ranges::all_of(shares, [&](std::int64_t share) { return std::abs(share - even_share) <= tolerance; });
}

/// The ranks at one coordinate share a boundary, so the slowest of them counts.
double busy_at(const PlanSummary& summary, std::span<const double> busy, int grid_dim, int coordinate) {
  const BlockShares& shares = summary.variant.shares;
  std::size_t stride = 1;
  for (std::size_t later = grid_dim + 1; later < shares.size(); ++later) stride *= shares[later].size();
  double most = 1e-12;
  for (std::size_t first = coordinate * stride; first < summary.grid_positions.size();
       first += stride * shares[grid_dim].size()) {
    for (std::size_t worker = first; worker < first + stride; ++worker)
      most = std::max(most, busy[summary.grid_positions[worker]]);
  }
  return most;
}

/// Shares per unit of time.
double speed_at(const PlanSummary& summary, std::span<const double> busy, int grid_dim, int coordinate,
                double slowest) {
  return static_cast<double>(summary.variant.shares[grid_dim][coordinate]) /
         std::max(busy_at(summary, busy, grid_dim, coordinate), slowest / widest_step);
}

}  // namespace

Imbalance find_imbalance(const PlanSummary& summary, std::span<const double> busy) {
  const double longest = std::max(1e-12, std::ranges::max(busy));
  Imbalance worst;
  for (int g = 0; g < std::ssize(summary.variant.shares); ++g) {
    double work = 0;
    double speed = 0;
    int slowest = 0;
    for (int c = 0; c < std::ssize(summary.variant.shares[g]); ++c) {
      work += static_cast<double>(summary.variant.shares[g][c]);
      speed += speed_at(summary, busy, g, c, longest);
      if (busy_at(summary, busy, g, c) > busy_at(summary, busy, g, slowest)) slowest = c;
    }
    const double gain = busy_at(summary, busy, g, slowest) - (work / speed);
    if (gain > worst.gain) worst = {g, slowest, gain};
  }
  return worst;
}

BlockShares balanced_shares(const PlanSummary& summary, std::span<const double> busy, int grid_dim) {
  const double longest = std::max(1e-12, std::ranges::max(busy));
  BlockShares shares = summary.variant.shares;
  std::vector<std::int64_t>& moved = shares[grid_dim];
  const int parts = static_cast<int>(moved.size());
  double all = 0;
  for (int c = 0; c < parts; ++c) all += speed_at(summary, busy, grid_dim, c, longest);
  for (int c = 0; c < parts; ++c) {
    const double share = even_share * parts * speed_at(summary, busy, grid_dim, c, longest) / all;
    moved[c] = std::max<std::int64_t>(least_share, std::llround(share));
  }
  if (all_within(moved, even_share / 16)) std::ranges::fill(moved, even_share);
  return shares;
}

bool are_even(const BlockShares& shares) {
  return std::ranges::all_of(shares, [](const auto& along) { return all_within(along, even_share / 50); });
}

}  // namespace loopcast
