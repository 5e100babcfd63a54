#pragma once

// The way of a broadcast, which the transport follows and the cost model prices.
//
// The data enters each host once. It passes down a tree of the ranks that have the root's place within their hosts, and
// from each of those down a tree of its host. It goes in chunks, and a rank passes each on as soon as it has it. A wide
// tree suits a short message. A chain suits a long one, since then no link carries anything twice.

#include <cstdint>
#include <vector>

#include "support/host_blocks.hpp"

namespace loopcast {

class BroadcastTree {
 public:
  /// Node n has the children n * fan + 1 to n * fan + fan.
  struct Level {
    int nodes = 1;
    int fan = 1;

    [[nodiscard]] int depth() const;
  };

  BroadcastTree(const HostBlocks& members, std::int64_t bytes);

  [[nodiscard]] int chunks() const { return chunks_; }
  [[nodiscard]] const Level& between_hosts() const { return between_; }
  [[nodiscard]] const Level& within_host() const { return within_; }

  /// -1 for the root.
  [[nodiscard]] int parent(int root, int member) const;
  /// Those on other hosts come first, since they have further to go.
  [[nodiscard]] std::vector<int> children(int root, int member) const;

 private:
  struct Node {
    int host = 0;
    int local = 0;
  };

  /// Counted from the root.
  [[nodiscard]] Node node_of(int root, int member) const;
  [[nodiscard]] int member_at(int root, Node node) const;

  const HostBlocks& members_;
  int chunks_;
  Level between_;
  Level within_;
};

/// Whether a broadcast from so many homes takes a tree for each. If not, it is MPI's all-gather, which joins small
/// pieces.
bool goes_by_trees(std::int64_t pieces, std::int64_t all_bytes);

}  // namespace loopcast
