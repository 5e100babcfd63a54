#include "mapper/comm/broadcast_tree.hpp"

#include <algorithm>
#include <array>

namespace loopcast {
namespace {

constexpr std::int64_t least_chunk_bytes = 128 << 10;
constexpr std::int64_t most_chunks = 8;
/// A further hop takes as long as sending this much, and so does starting a message.
constexpr std::int64_t hop_bytes = 16 << 10;
constexpr std::int64_t start_bytes = 2 << 10;
constexpr std::int64_t few_pieces = 16;

BroadcastTree::Level fastest_level(int nodes, std::int64_t bytes, int chunks) {
  const auto level = [&](int fan) { return BroadcastTree::Level{nodes, std::min(fan, std::max(1, nodes - 1))}; };
  const auto time = [&](int fan) {
    const int depth = level(fan).depth();
    return (depth * hop_bytes) + (((bytes / chunks) + start_bytes) * (depth + chunks - 1) * level(fan).fan);
  };
  return level(std::ranges::min(std::array{1, 2, 3, 4, 8}, {}, time));
}

}  // namespace

int BroadcastTree::Level::depth() const {
  if (fan == 1) return nodes - 1;
  int depth = 0;
  for (int node = nodes - 1; node > 0; node = (node - 1) / fan) ++depth;
  return depth;
}

BroadcastTree::BroadcastTree(const HostBlocks& members, std::int64_t bytes)
    : members_(members),
      chunks_(static_cast<int>(std::clamp<std::int64_t>(bytes / least_chunk_bytes, 1, most_chunks))),
      between_(fastest_level(members.hosts(), bytes, chunks_)),
      within_(fastest_level(members.per_host(), bytes, chunks_)) {}

BroadcastTree::Node BroadcastTree::node_of(int root, int member) const {
  const int from = members_.slot_of(root);
  const int slot = members_.slot_of(member);
  const int per_host = within_.nodes;
  return {((slot / per_host) - (from / per_host) + between_.nodes) % between_.nodes,
          ((slot % per_host) - (from % per_host) + per_host) % per_host};
}

int BroadcastTree::member_at(int root, Node node) const {
  const int from = members_.slot_of(root);
  const int per_host = within_.nodes;
  return members_.position_of((((from / per_host) + node.host) % between_.nodes * per_host) +
                              ((from + node.local) % per_host));
}

int BroadcastTree::parent(int root, int member) const {
  const auto [host, local] = node_of(root, member);
  if (local > 0) return member_at(root, {host, (local - 1) / within_.fan});
  return host > 0 ? member_at(root, {(host - 1) / between_.fan, 0}) : -1;
}

std::vector<int> BroadcastTree::children(int root, int member) const {
  const auto [host, local] = node_of(root, member);
  std::vector<int> found;
  for (int k = 1; k <= between_.fan && local == 0 && (host * between_.fan) + k < between_.nodes; ++k)
    found.push_back(member_at(root, {(host * between_.fan) + k, 0}));
  for (int k = 1; k <= within_.fan && (local * within_.fan) + k < within_.nodes; ++k)
    found.push_back(member_at(root, {host, (local * within_.fan) + k}));
  return found;
}

bool goes_by_trees(std::int64_t pieces, std::int64_t all_bytes) {
  return pieces <= few_pieces || all_bytes >= pieces * hop_bytes;
}

}  // namespace loopcast
