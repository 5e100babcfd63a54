#include "mapper/cost/network.hpp"

#include <algorithm>
#include <cmath>

#include "mapper/comm/broadcast_tree.hpp"
#include "mapper/cost/constants.hpp"

namespace loopcast {

Network::Network(const Geometry& geometry, const Machine& machine)
    : geometry_(geometry), machine_(machine), blocks_(host_blocks_of(geometry.placement())) {
  for (GridDims dims = 0; dims < 1U << blocks_.sides().size(); ++dims) members_.push_back(blocks_.along(dims));
}

void Network::turn_to(const CoordinateBox& active) {
  sharers_ = machine_.ranks_per_host;
  for (std::size_t g = 0; const HostBlocks::Side& side : blocks_.sides())
    sharers_ *= std::clamp(static_cast<double>(active[g++].size()), 1.0, 1.0 * side.on_host) / side.on_host;
}

double Network::handling(double bytes) const {
  return (model::message_overhead * machine_.latency) + (bytes / machine_.bandwidth / 2);
}

Network::Passage Network::message(int rank, int partner, double bytes) const {
  if (!has_hosts()) return {machine_.latency + handling(bytes)};
  double staying = 1;  // of such messages, the share within a host
  for (int g = 0; const HostBlocks::Side& side : blocks_.sides()) {
    const int distance = std::abs(geometry_.coordinate(geometry_.worker_of(rank), g) -
                                  geometry_.coordinate(geometry_.worker_of(partner), g));
    if (side.on_host < side.parts) staying *= std::max(0.0, 1 - (static_cast<double>(distance) / side.on_host));
    ++g;
  }
  const double link_seconds = bytes * (1 - staying) * sharers_ / machine_.network_bandwidth;
  return {std::lerp(machine_.network_latency, machine_.latency, staying) + std::max(handling(bytes), link_seconds),
          link_seconds};
}

Network::Passage Network::broadcast(GridDims subcomm, double bytes, int rank, int home) const {
  const auto line_of = [&](int member) { return geometry_.first_along(geometry_.worker_of(member), subcomm); };
  const double entry = line_of(rank) == line_of(home)
                           ? 0
                           : (has_hosts() ? machine_.network_latency : machine_.latency) + (2 * handling(bytes));
  const HostBlocks& members = members_[subcomm];
  const BroadcastTree tree(members, std::llround(bytes));
  const double chunk = bytes / tree.chunks();
  const double lines = std::max(1.0, sharers_ / members.per_host());  // that pass through a host
  const double on_link = members.hosts() > 1 ? chunk * lines / machine_.network_bandwidth : 0;
  // A rank sends a chunk to all its children before it turns to the next.
  const double between = members.hosts() > 1 ? tree.between_hosts().fan * std::max(on_link, handling(chunk)) : 0;
  const double within = members.per_host() > 1 ? tree.within_host().fan * handling(chunk) : 0;
  return {entry + (tree.between_hosts().depth() * (machine_.network_latency + between)) +
              (tree.within_host().depth() * (machine_.latency + within)) +
              ((tree.chunks() - 1) * std::max(between, within)),
          on_link * tree.chunks()};
}

Network::Passage Network::collective(GridDims subcomm, double bytes) const {
  const HostBlocks& members = members_[subcomm];
  const double link_seconds = members.hosts() > 1 ? bytes * sharers_ / machine_.network_bandwidth : 0;
  return {(std::log2(members.hosts()) * machine_.network_latency) + (std::log2(members.per_host()) * machine_.latency) +
              std::max(2 * handling(bytes), link_seconds),
          link_seconds};
}

}  // namespace loopcast
