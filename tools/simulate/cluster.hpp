#pragma once

// A cluster for SimGrid: hosts with many cores, a link for each host, and a switch that is never the bottleneck.
//
// Each core has a port, which bounds what its rank sends and receives at once. A message within a host passes two
// ports. One between hosts also passes their two links, which it shares fairly with all others that are under way.

#include <string>

namespace loopcast::simulate {

struct Cluster {
  int ranks = 1;
  int cores = 16;  ///< of a host
  double latency = 5e-7;
  double bandwidth = 1e10;
  double network_latency = 2e-6;
  double network_bandwidth = 1.25e10;
};

/// In SimGrid's XML.
std::string platform_of(const Cluster& cluster);

/// A line for each rank, with the name of its core.
std::string cores_of(const Cluster& cluster);

}  // namespace loopcast::simulate
