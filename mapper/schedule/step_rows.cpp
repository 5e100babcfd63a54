#include "mapper/schedule/step_rows.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <functional>
#include <numeric>
#include <tuple>

#include "mapper/allocation/allocation.hpp"
#include "mapper/ilp/bands.hpp"

namespace loopcast {
namespace {

/// A pipeline takes this many steps for each step that it needs to fill.
constexpr std::int64_t steps_per_lag = 12;
/// It takes twice as many if its tiles stay this long, and their lines as long as they are.
constexpr std::int64_t ample_length = 96;
/// With cyclic blocks, one round fills while the last drains, so longer tiles cost less.
constexpr std::int64_t steps_per_lag_in_rounds = 4;
/// The tiles of a chain are about this large, so that several stay in the cache.
constexpr double cached_tile_bytes = 1 << 20;

/// A remote footprint is sliced to about the first size, and may reach the second to stay deep enough for a register
/// tile.
constexpr double small_footprint_bytes = 4 << 20;
constexpr double large_footprint_bytes = 16 << 20;
constexpr std::int64_t deep_slice = 256;

std::int64_t slice_length(double bytes, std::int64_t extent) {
  const auto length_for = [&](double wanted) {
    return static_cast<std::int64_t>(
        std::bit_floor(static_cast<std::uint64_t>(std::max(1.0, wanted / bytes * static_cast<double>(extent)))));
  };
  return std::clamp(deep_slice, length_for(small_footprint_bytes), length_for(large_footprint_bytes));
}

}  // namespace

Row scaled(Row row, std::int64_t factor) {
  for (Affine& function : row.statements) function = scaled(function, factor);
  row.arrays.clear();
  return row;
}

int grid_dim_along(const Decomposition& decomposition, const Row& row) {
  for (int g = 0; g < decomposition.grid_dims() && decomposition.grid.block == 0; ++g) {
    if (row == scaled(decomposition.mapping.allocation[g], 1)) return g;
  }
  return -1;
}

bool are_about_equal(std::int64_t first, std::int64_t second) {
  return std::abs(first - second) <= 8 + (std::max(first, second) / 16);
}

std::vector<Row> StepRows::band_beyond(const PieceGraph& graph, std::vector<Row> known) const {
  std::vector<DependencePolyhedron> dependences;
  for (const Edge& edge : graph.edges)
    std::ranges::move(polyhedra_of(edge.pairs, decomposition_.program().sizes.size()), std::back_inserter(dependences));
  known.insert(known.end(), decomposition_.mapping.allocation.begin(), decomposition_.mapping.allocation.end());
  return find_band(decomposition_.program(), graph.statements(), dependences, known);
}

Row StepRows::for_pipeline(const PieceGraph& graph, const std::vector<Row>& band) const {
  if (band.empty()) {
    // Lines of the grid that nothing connects are pipelines side by side, and each steps through its own block.
    for (int g = 0; g < decomposition_.grid_dims() && decomposition_.grid.block == 0 && decomposition_.grid_dims() > 1;
         ++g) {
      const auto crosses = [&](const Edge& edge) { return has_dim(edge.up | edge.down, g); };
      if (std::ranges::none_of(graph.edges, crosses)) return scaled(decomposition_.mapping.allocation[g], 1);
    }
    return scaled(decomposition_.mapping.allocation[0], 0);
  }
  const auto extent = [&](const Row& row) { return extent_of(graph, row); };
  const Row& longest = *std::ranges::max_element(band, {}, extent);
  Row row = extent(longest) > 4 * extent(band[0]) ? longest : band[0];
  // A counter that the row shares with the allocation makes each rank start and end later than the one before.
  const std::vector<int> statements = graph.statements();
  for (std::size_t d = 0; d < row.statements[statements[0]].linear.size(); ++d) {
    Row plainer = row;
    for (const int s : statements) {
      const auto is_allocated = [&](const Row& allocation) { return allocation.statements[s].linear[d] != 0; };
      if (d < row.statements[s].linear.size() && std::ranges::any_of(decomposition_.mapping.allocation, is_allocated))
        plainer.statements[s].linear[d] = 0;
    }
    const auto goes_forward = [&](const Edge& edge) {
      return pairs_where(edge.pairs, plainer, &isl::aff::gt_set).is_empty();
    };
    if (extent(plainer) < extent(row) && 4 * extent(plainer) > extent(row) &&
        std::ranges::all_of(graph.edges, goes_forward))
      row = plainer;
  }
  // Tiles that are cut aslant have short lines of all lengths. Whole sweeps are better, if there are enough of them.
  const int s = decomposition_.heaviest;
  const auto is_space = [](std::int64_t factor, bool indexes_data) { return factor != 0 && indexes_data ? 1 : 0; };
  const Vector& factors = row.statements[s].linear;
  const bool is_aslant =
      std::transform_reduce(factors.begin(), factors.end(), workload_.statements[s].indexes_data.begin(), 0,
                            std::plus{}, is_space) > 1;
  const std::optional<std::vector<int>> flow = graph.flow();  // the links of a chain may have none in common
  const bool has_enough_sweeps = flow && counts_sweeps(band[0]) && decomposition_.grid.block == 0 &&
                                 extent(band[0]) >= steps_per_lag_in_rounds * decomposition_.grid.lag_of(*flow);
  return is_aslant && has_enough_sweeps ? band[0] : row;
}

bool StepRows::counts_sweeps(const Row& row) const {
  const Affine& function = row.statements[decomposition_.heaviest];
  return !is_zero(function.linear) && workload_.statements[decomposition_.heaviest].follows_only_time(function);
}

std::int64_t StepRows::pipeline_length(const std::vector<PieceGraph>& links, const Row& row,
                                       const std::vector<Row>& path) const {
  constexpr std::int64_t grain = 32;
  if (choices_.length > 0) return choices_.length;
  const PieceGraph& first = links[0];
  const int beside = grid_dim_along(decomposition_, row);
  const std::int64_t extent = extent_of(first, row) / (beside < 0 ? 1 : decomposition_.grid.parts[beside]);
  const std::int64_t steps = decomposition_.grid.lag_of(first.flow().value()) *
                             (decomposition_.grid.block > 0 ? steps_per_lag_in_rounds : steps_per_lag);
  std::int64_t length = extent / std::max<std::int64_t>(1, steps);
  if (!cuts_lines(first, row)) {
    if (length >= 2 * ample_length) length /= 2;
    if (links.size() > 1) {
      const double tiles = std::max(1.0, largest_footprint(first, path, false).first / cached_tile_bytes);
      length = std::min(length, static_cast<std::int64_t>(static_cast<double>(extent) / tiles));
    }
  }
  length = counts_sweeps(row) ? std::max<std::int64_t>(1, length) : std::max(grain, length / grain * grain);
  for (const PieceGraph& link : links) {
    const double bytes = largest_footprint(link, path, true).first;
    if (bytes > small_footprint_bytes) length = std::min(length, slice_length(bytes, extent));
  }
  return std::max<std::int64_t>(1, std::llround(static_cast<double>(length) * choices_.stretch));
}

std::optional<Slicing> StepRows::find_slicing(const PieceGraph& graph, const std::vector<Row>& path) const {
  double bytes = 0;
  AccessId access;
  std::tie(bytes, access) = largest_footprint(graph, path, true);
  if (bytes <= (choices_.length > 0 ? 0 : small_footprint_bytes) || graph.pieces[0].pinned != 0) return std::nullopt;
  const int s = access.statement;
  const Subscripts& subscripts = decomposition_.analysis->subscripts[access];
  std::optional<Slicing> best;
  Matrix outer = linear_parts(path, s);
  // A rank has one layer, which shares a subscript with the loop within it.
  if (decomposition_.is_layered) outer.push_back(decomposition_.mapping.allocation[0].statements[s].linear);
  const double whole = workload_.elements_touched(subscripts, s, outer);
  bool has_one_home = false;
  for (const Row& row : band_beyond(graph, path)) {
    Matrix fixed = outer;
    fixed.push_back(row.statements[s].linear);
    if (has_one_home || workload_.elements_touched(subscripts, s, fixed) >= whole) continue;
    best = {row, choices_.length > 0 ? choices_.length : slice_length(bytes, extent_of(graph, row))};
    // The best slice lies on one home, which need not pack it.
    has_one_home = std::ranges::any_of(decomposition_.mapping.allocation, [&](const Row& allocation) {
      const std::optional<Affine> home =
          compose(allocation.arrays[access_of(decomposition_.program(), access).variable], subscripts, fixed[0].size());
      return home && is_spanned(home->linear, fixed);
    });
  }
  return best;
}

bool StepRows::span_alike(const PieceGraph& first, const PieceGraph& second) const {
  return first.pieces[0].pinned == second.pieces[0].pinned &&
         std::ranges::all_of(decomposition_.mapping.allocation, [&](const Row& row) {
           const std::int64_t one = extent_of(first, row);
           const std::int64_t other = extent_of(second, row);
           return std::min(one, other) <= 1 || are_about_equal(one, other);
         });
}

bool StepRows::outgrows_cache(const PieceGraph& graph, const std::vector<Row>& path) const {
  return choices_.length > 0 || largest_footprint(graph, path, false).first > 4 * cached_tile_bytes;
}

Interval StepRows::hull_of(const PieceGraph& graph, const Row& row) const {
  Interval hull;
  for (const int s : graph.statements()) {
    const Interval range = workload_.range(s, row.statements[s]);
    if (!range.empty())
      hull = hull.empty() ? range : Interval{std::min(hull.lo, range.lo), std::max(hull.hi, range.hi)};
  }
  return hull;
}

std::int64_t StepRows::extent_of(const PieceGraph& graph, const Row& row) const {
  std::int64_t extent = 1;
  for (const int s : graph.statements()) extent = std::max(extent, workload_.range(s, row.statements[s]).size());
  return extent;
}

double StepRows::most_instances(const PieceGraph& graph) const {
  double most = 0;
  for (const int s : graph.statements()) most = std::max(most, workload_.statements[s].instances);
  return most;
}

std::pair<double, AccessId> StepRows::largest_footprint(const PieceGraph& graph, const std::vector<Row>& path,
                                                        bool only_remote) const {
  std::pair<double, AccessId> largest{0, {}};
  for (const int s : graph.statements()) {
    for (const AccessId id : accesses_of(decomposition_.program(), s)) {
      const Subscripts& subscripts = decomposition_.analysis->subscripts[id];
      Matrix fixed = linear_parts(path, s);
      // The box around the counters is far too large for a piece at a boundary.
      const double elements =
          std::min(workload_.elements_touched(subscripts, s, fixed), 8 * workload_.statements[s].instances);
      double bytes =
          elements * static_cast<double>(size_of(
                         decomposition_.program().variables[access_of(decomposition_.program(), id).variable].type));
      bool is_remote = false;
      for (int g = 0; g < decomposition_.grid_dims(); ++g) {
        const Row& row = decomposition_.mapping.allocation[g];
        const std::optional<Affine> distance = misalignment(*decomposition_.analysis, row, id);
        is_remote = is_remote || (decomposition_.grid.parts[g] > 1 && (!distance || !is_zero(distance->linear)) &&
                                  !keeps_pace(*decomposition_.analysis, workload_, row, id));
        if (workload_.elements_touched(subscripts, s, {row.statements[s].linear}) <
            workload_.elements_touched(subscripts, s, {}))
          bytes /= decomposition_.grid.parts[g];
      }
      if (choices_.keeps_constants && !path.empty() &&
          !is_written(decomposition_.program(), access_of(decomposition_.program(), id).variable))
        is_remote = false;
      if ((is_remote || !only_remote) && elements > 1 && bytes > largest.first) largest = {bytes, id};
    }
  }
  return largest;
}

bool StepRows::cuts_lines(const PieceGraph& graph, const Row& row) const {
  return std::ranges::any_of(graph.statements(), [&](int s) {
    return std::ranges::any_of(accesses_of(decomposition_.program(), s), [&](AccessId id) {
      const Subscripts& subscripts = decomposition_.analysis->subscripts[id];
      return access_of(decomposition_.program(), id).is_write && subscripts.size() > 1 && subscripts.back() &&
             dot(subscripts.back()->linear, row.statements[s].linear) != 0;
    });
  });
}

}  // namespace loopcast
