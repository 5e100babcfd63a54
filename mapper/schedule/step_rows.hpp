#pragma once

#include <optional>
#include <utility>
#include <vector>

#include "mapper/schedule/pieces.hpp"

namespace loopcast {

/// A multiple of a row's statements, without its arrays.
Row scaled(Row row, std::int64_t factor);

/// The dimension of a grid in blocks whose allocation is this row of steps, or -1. Its coordinates then take different
/// steps at the same time.
int grid_dim_along(const Decomposition& decomposition, const Row& row);

/// Whether two lengths differ by little more than a boundary.
bool are_about_equal(std::int64_t first, std::int64_t second);

/// A loop that keeps the buffers of a parallel stage small.
struct Slicing {
  Row row;
  std::int64_t length = 0;
};

/// The rows that the steps of a graph may follow, and their lengths at the sizes of a work estimate.
class StepRows {
 public:
  StepRows(const Decomposition& decomposition, const WorkEstimate& workload)
      : decomposition_(decomposition), workload_(workload), choices_(decomposition.choices) {}

  /// The forward rows of a graph beyond the allocation and those that it has.
  [[nodiscard]] std::vector<Row> band_beyond(const PieceGraph& graph, std::vector<Row> known) const;
  /// The band's first row, unless another gives far more steps, with no more counters than it needs.
  [[nodiscard]] Row for_pipeline(const PieceGraph& graph, const std::vector<Row>& band) const;
  /// The length of the tiles along a row, in the loop of these pipelines.
  [[nodiscard]] std::int64_t pipeline_length(const std::vector<PieceGraph>& links, const Row& row,
                                             const std::vector<Row>& path) const;
  /// Absent if the graph's remote data is small, or no row divides it.
  [[nodiscard]] std::optional<Slicing> find_slicing(const PieceGraph& graph, const std::vector<Row>& path) const;

  /// A stage has one block of virtual processors for all its statements, so they should span about the same ones.
  [[nodiscard]] bool span_alike(const PieceGraph& first, const PieceGraph& second) const;
  /// Whether a rank would not find the graph's data in its cache again. With a fixed length of steps, none would.
  [[nodiscard]] bool outgrows_cache(const PieceGraph& graph, const std::vector<Row>& path) const;
  /// The values of a row over all statements.
  [[nodiscard]] Interval hull_of(const PieceGraph& graph, const Row& row) const;

  /// Both are the most of any one statement.
  [[nodiscard]] std::int64_t extent_of(const PieceGraph& graph, const Row& row) const;
  [[nodiscard]] double most_instances(const PieceGraph& graph) const;

 private:
  /// Whether it follows only the time loops of the heaviest statement.
  [[nodiscard]] bool counts_sweeps(const Row& row) const;
  /// The bytes that a rank reaches in one step through its hungriest access, or its hungriest remote one.
  [[nodiscard]] std::pair<double, AccessId> largest_footprint(const PieceGraph& graph, const std::vector<Row>& path,
                                                              bool only_remote) const;
  /// Whether steps along the row shorten the lines that some statement writes.
  [[nodiscard]] bool cuts_lines(const PieceGraph& graph, const Row& row) const;

  const Decomposition& decomposition_;
  const WorkEstimate& workload_;
  StepChoices choices_;
};

}  // namespace loopcast
