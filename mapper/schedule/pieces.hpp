#pragma once

// The dependence graph from which steps are cut: parts of statements, and what must run before what.

#include <vector>

#include "mapper/schedule/schedule.hpp"

namespace loopcast {

struct Piece {
  int statement = -1;
  isl::set instances;
  unsigned pinned = 0;  ///< one bit for each grid dimension along which all its instances share a block
};

struct Edge {
  int from = -1;  ///< pieces
  int to = -1;
  isl::map pairs;
  int accumulation = -1;        ///< the one within which these pairs may be reordered, if any
  std::vector<int> observes{};  ///< otherwise, the accumulations whose cells they concern
  unsigned up = 0;              ///< one bit for each grid dimension along which some pair goes up
  unsigned down = 0;

  [[nodiscard]] bool crosses() const { return (up | down) != 0; }
};

class PieceGraph {
 public:
  /// One piece for each statement.
  PieceGraph(const Program& program, const std::vector<Conflict>& conflicts, const std::vector<Row>& allocation);

  /// The same edges between smaller pieces. Each names the piece that it is a part of.
  [[nodiscard]] PieceGraph refined(const std::vector<std::pair<int, Piece>>& parts) const;
  [[nodiscard]] PieceGraph subgraph(const std::vector<int>& members) const;
  /// The instances with length * step <= row - origin < length * (step + 1), where the step is a new parameter.
  [[nodiscard]] PieceGraph within_step(const Row& row, std::int64_t origin, std::int64_t length, int coordinate) const;

  [[nodiscard]] std::vector<std::vector<int>> components() const;
  [[nodiscard]] std::vector<int> statements() const;
  /// The accumulations that several ranks add to.
  [[nodiscard]] std::vector<int> reductions() const;
  /// Whether all blocks of virtual processors can run at once.
  [[nodiscard]] bool is_parallel() const;
  /// For each grid dimension, the one direction in which edges cross it, or 0. Absent if some go both ways.
  [[nodiscard]] std::optional<std::vector<int>> flow() const;

  std::vector<Piece> pieces;
  std::vector<Edge> edges;

 private:
  explicit PieceGraph(const std::vector<Row>* allocation) : allocation_(allocation) {}
  /// Adds the edge unless it is empty. Of its directions, it keeps those that still occur.
  void add(Edge edge);

  const std::vector<Row>* allocation_;
};

/// row - origin - length * step, on a statement's space.
isl::aff place_in_step(const Piece& piece, const Row& row, std::int64_t origin, std::int64_t length, int coordinate);
/// The points at which least <= value <= most.
isl::set between(const isl::aff& value, std::optional<std::int64_t> least, std::optional<std::int64_t> most);

}  // namespace loopcast
