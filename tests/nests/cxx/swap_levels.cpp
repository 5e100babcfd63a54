// Time levels in vectors that trade places, one of them the caller's.
// check: u.size=301 steps=7 rate=0.25
// check: u.size=64 steps=4 rate=0.25
// bench: u.size=4000000 steps=100 rate=0.25
#include <cmath>
#include <utility>
#include <vector>

static void sweep(const std::vector<double>& from, std::vector<double>& to, double rate) {
  for (std::size_t i = 1; i + 1 < from.size(); ++i) to[i] = from[i] + rate * (from[i - 1] - 2 * from[i] + from[i + 1]);
}

double swap_levels(std::vector<double>& u, int steps, const double& rate) {
  std::vector<double> next(u);
  for (int t = 0; t < steps; ++t) {
    sweep(u, next, rate);
    std::swap(u, next);
  }
  double largest = 0;
  for (const auto& x : u) largest = std::max(largest, std::fabs(x));
  return largest;
}
