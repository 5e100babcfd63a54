#pragma once

// The conflicts that an order has yet to keep, as a graph on statements.

#include <optional>
#include <vector>

#include "jit/schedule/order.hpp"

namespace loopcast::tiling {

/// A convex set of pairs [earlier instance -> later instance] that must stay in order.
struct Precedence {
  int from = -1;
  int to = -1;
  int conflict = -1;  ///< its position in `Tile::conflicts`
  isl::basic_set pairs;
};
using Precedences = std::vector<Precedence>;

/// The tile's instances, with all its parameters in their order.
Part part_of(const Tile& tile);

/// Those of the tile's conflicts that are not reorderable.
Precedences precedences_of(const Tile& tile);

/// Those between statements of the part.
Precedences among(const Precedences& precedences, const Part& part);

/// The pairs that the row gives equal values.
Precedences tied_by(const Precedences& precedences, const ScheduleRow& row);

/// A lower bound of `to(later) - from(earlier)`, unless that may be far below zero.
std::optional<std::int64_t> least_distance(const Precedence& precedence, const isl::aff& from, const isl::aff& to);

/// The strongly connected components, in an order that keeps the precedences and is otherwise that of the source.
std::vector<Part> components_of(const Part& part, const Precedences& precedences);

/// Builds a row along which no precedence goes backward, one statement at a time. Each statement brings a function,
/// and the search adds the constant shifts. For `b[i] = a[i + 1]; a[i] = b[i - 1]` in two loops, the functions i and i
/// fit as they are; for `a[i] = b[i + 1]` as the second, that one is shifted to i + 1.
class RowSearch {
 public:
  /// The precedences must outlive the search.
  explicit RowSearch(const Precedences& precedences) : precedences_(&precedences) {}

  /// Adds the statement if some shifts make its function fit with those already there.
  bool add(int statement, const isl::aff& function);
  [[nodiscard]] bool has(int statement) const { return functions_.contains(statement); }
  /// Whether a precedence joins the statement to one that was added.
  [[nodiscard]] bool touches(int statement) const;
  /// The shifted functions. That of `anchor` stays as it was given.
  [[nodiscard]] ScheduleRow row(int anchor) const;

 private:
  using Gaps = std::map<std::pair<int, int>, std::int64_t>;
  static std::optional<std::map<int, std::int64_t>> shifts_for(const Gaps& gaps, std::size_t statements);

  const Precedences* precedences_;
  ScheduleRow functions_;
  Gaps gaps_;  ///< by (from, to), the least distance before shifting
};

}  // namespace loopcast::tiling
