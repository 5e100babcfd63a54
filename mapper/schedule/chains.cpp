#include "mapper/schedule/chains.hpp"

#include <algorithm>
#include <array>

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

}  // namespace loopcast
