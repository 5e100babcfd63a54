#pragma once

#include <utility>
#include <vector>

namespace loopcast {

/// The strongly connected components of a graph on the nodes 0 to count - 1. Every arc stays within a component
/// or leads to a later one; where that leaves a choice, lower nodes come first.
std::vector<std::vector<int>> ordered_components(int count, const std::vector<std::pair<int, int>>& arcs);

/// Disjoint sets of the numbers 0 to count - 1.
class Partition {
 public:
  explicit Partition(int count);
  /// The least member of the set that holds `member`.
  [[nodiscard]] int find(int member) const;
  void join(int first, int second);

 private:
  std::vector<int> parent_;
};

}  // namespace loopcast
