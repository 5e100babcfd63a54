#include "mapper/plan/step_rows.hpp"

#include <algorithm>

#include "mapper/search/bands.hpp"

namespace loopcast {
namespace {

/// A pipeline takes this many steps for each step that it needs to fill.
constexpr std::int64_t steps_per_lag = 12;
/// It takes twice as many if its tiles stay this long, and their lines as long as they are.
constexpr std::int64_t ample_length = 96;
/// With cyclic blocks, one round fills while the last drains, so longer tiles cost less.
constexpr std::int64_t steps_per_lag_in_rounds = 4;

}  // namespace

Row scaled(Row row, std::int64_t factor) {
  for (Affine& function : row.statements) function = scaled(function, factor);
  row.arrays.clear();
  return row;
}

std::vector<Row> StepRows::band_beyond(const PieceGraph& graph, std::vector<Row> known) const {
  std::vector<DependencePolyhedron> dependences;
  for (const Edge& edge : graph.edges)
    std::ranges::move(polyhedra_of(edge.pairs, plan_.program().sizes.size()), std::back_inserter(dependences));
  known.insert(known.end(), plan_.mapping.allocation.begin(), plan_.mapping.allocation.end());
  return find_band(plan_.program(), graph.statements(), dependences, known);
}

Row StepRows::for_pipeline(const PieceGraph& graph, const std::vector<Row>& band) const {
  if (band.empty()) return scaled(plan_.mapping.allocation[0], 0);
  const auto extent = [&](const Row& row) { return extent_of(graph, row); };
  const Row& longest = *std::ranges::max_element(band, {}, extent);
  Row row = extent(longest) > 4 * extent(band[0]) ? longest : band[0];
  // A counter that the row shares with the allocation makes each rank start and end later than the one before.
  const std::vector<int> statements = graph.statements();
  for (std::size_t d = 0; d < row.statements[statements[0]].linear.size(); ++d) {
    Row plainer = row;
    for (const int s : statements) {
      const auto is_allocated = [&](const Row& allocation) { return allocation.statements[s].linear[d] != 0; };
      if (d < row.statements[s].linear.size() && std::ranges::any_of(plan_.mapping.allocation, is_allocated))
        plainer.statements[s].linear[d] = 0;
    }
    const auto goes_forward = [&](const Edge& edge) {
      return pairs_where(edge.pairs, plainer, &isl::aff::gt_set).is_empty();
    };
    if (extent(plainer) < extent(row) && 4 * extent(plainer) > extent(row) &&
        std::ranges::all_of(graph.edges, goes_forward))
      row = plainer;
  }
  return row;
}

std::int64_t StepRows::pipeline_length(const PieceGraph& graph, const Row& row, int lag) const {
  constexpr std::int64_t grain = 32;
  const std::int64_t steps = lag * (plan_.grid.block > 0 ? steps_per_lag_in_rounds : steps_per_lag);
  std::int64_t length = extent_of(graph, row) / std::max<std::int64_t>(1, steps);
  if (length >= 2 * ample_length && !cuts_lines(graph, row)) length /= 2;
  return std::max(grain, length / grain * grain);
}

std::int64_t StepRows::extent_of(const PieceGraph& graph, const Row& row) const {
  std::int64_t extent = 1;
  for (const int s : graph.statements()) extent = std::max(extent, profile_.range(s, row.statements[s]).size());
  return extent;
}

double StepRows::most_instances(const PieceGraph& graph) const {
  double most = 0;
  for (const int s : graph.statements()) most = std::max(most, profile_.statements[s].instances);
  return most;
}

bool StepRows::cuts_lines(const PieceGraph& graph, const Row& row) const {
  return std::ranges::any_of(graph.statements(), [&](int s) {
    return std::ranges::any_of(accesses_of(plan_.program(), s), [&](AccessId id) {
      const Subscripts& subscripts = plan_.analysis->subscripts[id];
      return access_of(plan_.program(), id).is_write && subscripts.size() > 1 && subscripts.back() &&
             dot(subscripts.back()->linear, row.statements[s].linear) != 0;
    });
  });
}

}  // namespace loopcast
