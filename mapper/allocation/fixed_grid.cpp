#include "mapper/allocation/fixed_grid.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <charconv>
#include <limits>

#include "support/refusal.hpp"

namespace loopcast {
namespace {

constexpr int most_grid_dims = 3;

}  // namespace

std::vector<int> grid_from(const std::string& text) {
  std::vector<int> grid;
  for (std::size_t start = 0; start <= text.size();) {
    const std::size_t end = std::min(text.find_first_of("x,", start), text.size());
    const auto [last, error] = std::from_chars(text.data() + start, text.data() + end, grid.emplace_back());
    if (error != std::errc{} || last != text.data() + end)
      throw Refusal(fmt::format("'{}' is no grid\n  write the ranks along each dimension, as in 4 or 2x3", text));
    start = end + 1;
  }
  return grid;
}

int ranks_in(const std::vector<int>& grid) {
  int ranks = 1;
  for (const int parts : grid) {
    if (parts < 1) throw Refusal(fmt::format("the grid {} has a dimension without ranks", fmt::join(grid, " x ")));
    if (parts > std::numeric_limits<int>::max() / ranks)
      throw Refusal(fmt::format("the grid {} has more ranks than MPI can count", fmt::join(grid, " x ")));
    ranks *= parts;
  }
  return ranks;
}

void fix_grid(Settings& settings, const std::vector<int>& grid) {
  if (grid.empty()) return;
  const auto dims = static_cast<int>(grid.size());
  if (dims > most_grid_dims) {
    throw Refusal(
        fmt::format("the grid {} has {} dimensions, but may have {}", fmt::join(grid, " x "), dims, most_grid_dims));
  }
  if (settings.grid_dims > 0 && settings.grid_dims != dims) {
    throw Refusal(fmt::format("the grid {} contradicts grid_dims {}\n  give only one of them", fmt::join(grid, " x "),
                              settings.grid_dims));
  }
  settings.grid = grid;
  settings.grid_dims = dims;
}

void require_grid_of(int ranks, const Settings& settings) {
  if (settings.grid.empty() || ranks_in(settings.grid) == ranks) return;
  throw Refusal(fmt::format("the grid {} is for {} ranks, not for {}\n  give a grid whose product is {}",
                            fmt::join(settings.grid, " x "), ranks_in(settings.grid), ranks, ranks));
}

}  // namespace loopcast
