#include "mapper/schedule/chains.hpp"

#include <algorithm>
#include <array>

#include "mapper/allocation/allocation.hpp"
#include "mapper/ilp/bands.hpp"

namespace loopcast {
namespace {

/// Work with fewer instances than this share of a pipeline's is no reason for a chain.
constexpr double least_heavy_share = 0.25;

/// Whether a graph may be cut into tiles that run rank after rank, at no loss.
bool can_be_link(const PieceGraph& graph, const StepRows& rows, const std::vector<Row>& path) {
  return graph.flow() && (!graph.is_parallel() || (graph.reductions().empty() && !rows.find_slicing(graph, path)));
}

/// A row for a pipeline and later work together, which gives the pipeline as many steps as it would have alone.
std::optional<Row> common_row(const PieceGraph& pipeline, const PieceGraph& all, const StepRows& rows,
                              const std::vector<Row>& path) {
  Row row = rows.for_pipeline(all, rows.band_beyond(all, path));
  const std::int64_t extent = rows.extent_of(pipeline, row);
  if (extent <= 1 || extent < rows.extent_of(pipeline, rows.for_pipeline(pipeline, rows.band_beyond(pipeline, path))))
    return std::nullopt;
  return row;
}

bool are_connected(const PieceGraph& graph, const Members& first, const Members& second) {
  return std::ranges::any_of(graph.edges, [&](const Edge& edge) {
    return std::ranges::count(first, edge.from) > 0 && std::ranges::count(second, edge.to) > 0;
  });
}

bool can_follow(const PieceGraph& graph, const Members& members, const Members& next, const StepRows& rows,
                const std::vector<Row>& path) {
  const PieceGraph before = graph.subgraph(members);
  const PieceGraph follower = graph.subgraph(next);
  if (before.is_parallel() || !before.flow() || !rows.span_alike(before, follower)) return false;
  const PieceGraph both = graph.subgraph(joined(std::array{members, next}));
  return are_connected(graph, members, next) && both.flow() == before.flow() && follower.is_parallel() &&
         rows.most_instances(follower) <= 2 * rows.most_instances(before) && can_be_link(follower, rows, path) &&
         common_row(before, both, rows, path);
}

/// The steps by which a link must follow others that have this flow, if they are few and the pipeline is long. It is
/// the number of virtual processors that an edge goes upstream, since each may be on another rank.
std::optional<int> close_delay(const PieceGraph& graph, const Members& earlier, const Members& link,
                               const std::vector<int>& flow, const Decomposition& decomposition, const StepRows& rows) {
  constexpr int most_steps = 3;
  constexpr int least_lag = 4;
  /// With shorter blocks, a slightly smaller call would leave some empty.
  constexpr std::int64_t least_block = 4;
  const Grid& grid = decomposition.grid;
  const PieceGraph own = graph.subgraph(link);
  const std::vector<int> none(flow.size());
  if (grid.threads > 1 || grid.lag_of(flow) < least_lag || std::ranges::count(flow, 0) + 1 != std::ssize(flow) ||
      (own.flow() != flow && own.flow() != none))
    return std::nullopt;
  const auto g = std::ranges::find_if(flow, std::identity{}) - flow.begin();
  const Row downstream = scaled(decomposition.mapping.allocation[g], flow[g]);
  if (rows.extent_of(own, downstream) < least_block * grid.parts[g]) return std::nullopt;
  // Ranks that take a tile at the same time can share what they fetch for it.
  for (const int s : own.statements()) {
    for (const AccessId id : accesses_of(decomposition.program(), s)) {
      const std::optional<Affine> distance =
          misalignment(*decomposition.analysis, decomposition.mapping.allocation[g], id);
      if (!distance || !is_zero(distance->linear)) return std::nullopt;
    }
  }
  for (int steps = 1; steps <= most_steps; ++steps) {
    Row shifted = downstream;
    for (const int s : own.statements()) shifted.statements[s].constant += steps;
    const auto reaches_further = [&](const Edge& edge) {
      return std::ranges::count(earlier, edge.from) > 0 && std::ranges::count(link, edge.to) > 0 &&
             !pairs_where(edge.pairs, shifted, &isl::aff::gt_set).is_empty();
    };
    if (std::ranges::none_of(graph.edges, reaches_further)) return steps;
  }
  return std::nullopt;
}

}  // namespace

Members joined(std::span<const Members> groups) {
  Members all;
  for (const Members& group : groups) all.insert(all.end(), group.begin(), group.end());
  return all;
}

std::vector<Members> with_followers(const PieceGraph& graph, const StepRows& rows, const std::vector<Row>& path) {
  std::vector<Members> groups;
  for (const Members& component : graph.components()) {
    if (groups.empty() || !can_follow(graph, groups.back(), component, rows, path)) groups.emplace_back();
    groups.back().insert(groups.back().end(), component.begin(), component.end());
  }
  return groups;
}

std::optional<Chain> find_chain(const PieceGraph& graph, std::span<const Members> groups, const StepRows& rows,
                                const std::vector<Row>& path) {
  const PieceGraph first = graph.subgraph(groups[0]);
  std::optional<Chain> longest;
  std::vector<Members> links{groups[0]};
  for (std::size_t next = 1; next < groups.size(); ++next) {
    const PieceGraph link = graph.subgraph(groups[next]);
    if (!can_be_link(link, rows, path) || !rows.span_alike(first, link)) break;
    const Members merged = joined(std::array{links.back(), groups[next]});
    if (graph.subgraph(merged).is_parallel()) {
      links.back() = merged;
    } else {
      links.push_back(groups[next]);
    }
    const double share = rows.most_instances(link) / std::max(1.0, rows.most_instances(first));
    if (share < least_heavy_share) continue;
    // Much heavier work is not bound by memory, and wants long tiles.
    if (share > 1 / least_heavy_share || !are_connected(graph, joined(groups.first(next)), groups[next])) break;
    const PieceGraph all = graph.subgraph(joined(links));
    const std::optional<Row> row = common_row(first, all, rows, path);
    // A row may be forward merely because it puts the later work after all of the earlier.
    if (!row || !are_about_equal(rows.hull_of(all, *row).size(), rows.extent_of(first, *row)) ||
        !are_about_equal(rows.extent_of(link, *row), rows.extent_of(first, *row)))
      break;
    longest = {*row, links, next + 1};
  }
  return longest;
}

std::vector<Pipeline> pipelines_of(const PieceGraph& graph, const std::vector<Members>& links,
                                   const Decomposition& decomposition, const StepRows& rows) {
  std::vector<Pipeline> pipelines;
  Members under_way;  // the links that some rank may not be through with
  for (const Members& link : links) {
    const std::optional<std::vector<int>> flow = graph.subgraph(link).flow();
    if (!flow) throw Unplannable("dependences cross the ranks in both directions");
    Pipeline next{*flow};
    if (!pipelines.empty()) {
      const Pipeline& last = pipelines.back();
      const std::optional<int> steps = close_delay(graph, under_way, link, last.flow, decomposition, rows);
      next = {steps ? last.flow : *flow, last.delay + steps.value_or(decomposition.grid.lag_of(last.flow))};
      if (!steps) under_way.clear();
    }
    pipelines.push_back(next);
    under_way.insert(under_way.end(), link.begin(), link.end());
  }
  return pipelines;
}

}  // namespace loopcast
