#pragma once

#include <vector>

#include "mapper/plan/pieces.hpp"

namespace loopcast {

/// A multiple of a row's statements, without its arrays.
Row scaled(Row row, std::int64_t factor);

/// The rows that the steps of a graph may follow, and their lengths at the sizes of a profile.
class StepRows {
 public:
  StepRows(const Plan& plan, const Profile& profile) : plan_(plan), profile_(profile) {}

  /// The forward rows of a graph beyond the allocation and those that it has.
  [[nodiscard]] std::vector<Row> band_beyond(const PieceGraph& graph, std::vector<Row> known) const;
  /// The band's first row, unless another gives far more steps, with no more counters than it needs.
  [[nodiscard]] Row for_pipeline(const PieceGraph& graph, const std::vector<Row>& band) const;
  /// The length of the tiles along a row, in a pipeline that takes `lag` steps to fill.
  [[nodiscard]] std::int64_t pipeline_length(const PieceGraph& graph, const Row& row, int lag) const;

  /// Both are the most of any one statement.
  [[nodiscard]] std::int64_t extent_of(const PieceGraph& graph, const Row& row) const;
  [[nodiscard]] double most_instances(const PieceGraph& graph) const;

 private:
  /// Whether steps along the row shorten the lines that some statement writes.
  [[nodiscard]] bool cuts_lines(const PieceGraph& graph, const Row& row) const;

  const Plan& plan_;
  const Profile& profile_;
};

}  // namespace loopcast
