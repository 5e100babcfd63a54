#pragma once

// Work that shares the loop of a pipeline, so that it finds the pipeline's data in the cache.

#include <optional>
#include <span>
#include <vector>

#include "mapper/schedule/step_rows.hpp"

namespace loopcast {

/// Pieces of a graph, by position.
using Members = std::vector<int>;

Members joined(std::span<const Members> groups);

/// The graph's components in order. Light parallel work is merged into the pipeline before it, if it can run in
/// that pipeline's own tiles and cost it none of its steps.
std::vector<Members> with_followers(const PieceGraph& graph, const StepRows& rows, const std::vector<Row>& path);

/// A pipeline and later work that cannot join its tiles, such as a sweep in the other direction. All follow one row.
struct Chain {
  Row row;
  std::vector<Members> links{};
  std::size_t groups = 0;  ///< how many of the groups it holds
};

/// The longest chain that starts with the first group, which is a pipeline. Absent if nothing heavy would follow it.
std::optional<Chain> find_chain(const PieceGraph& graph, std::span<const Members> groups, const StepRows& rows,
                                const std::vector<Row>& path);

/// The flow and the delay of each link. As a rule a link takes a tile once all ranks are through with it in the links
/// before. But in a long pipeline the tile would have left the cache by then. So a link that waits only for near
/// neighbours takes the flow of the one before, and follows it closely. Throws `Unplannable` if a link has no flow.
std::vector<Pipeline> pipelines_of(const PieceGraph& graph, const std::vector<Members>& links,
                                   const Decomposition& decomposition, const StepRows& rows);

}  // namespace loopcast
