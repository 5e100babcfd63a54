#include "tools/simulate/cluster.hpp"

#include <fmt/format.h>

namespace loopcast::simulate {

std::string platform_of(const Cluster& cluster) {
  const int hosts = (cluster.ranks + cluster.cores - 1) / cluster.cores;
  std::string text = R"(<?xml version="1.0"?>
<!DOCTYPE platform SYSTEM "https://simgrid.org/simgrid.dtd">
<platform version="4.1"><zone id="switch" routing="Full">
)";
  for (int host = 0; host < hosts; ++host) {
    text += fmt::format(R"(<cluster id="host{0}" prefix="host{0}/" suffix="" radical="0-{1}" speed="1Gf" bw="{2}Bps" )"
                        R"(lat="{3}s" sharing_policy="SPLITDUPLEX" router_id="adapter{0}"/>{4})",
                        host, cluster.cores - 1, cluster.bandwidth, cluster.latency / 2, '\n');
  }
  for (int host = 0; host < hosts; ++host) {
    text += fmt::format(R"(<link id="link{}" bandwidth="{}Bps" latency="{}s" sharing_policy="SPLITDUPLEX"/>{})", host,
                        cluster.network_bandwidth, (cluster.network_latency - cluster.latency) / 2, '\n');
  }
  for (int from = 0; from < hosts; ++from) {
    for (int to = 0; to < hosts; ++to) {
      if (from == to) continue;
      text += fmt::format(
          R"(<zoneRoute src="host{0}" dst="host{1}" gw_src="adapter{0}" gw_dst="adapter{1}" symmetrical="NO">)"
          R"(<link_ctn id="link{0}" direction="UP"/><link_ctn id="link{1}" direction="DOWN"/></zoneRoute>{2})",
          from, to, '\n');
    }
  }
  return text + "</zone></platform>\n";
}

std::string cores_of(const Cluster& cluster) {
  std::string text;
  for (int rank = 0; rank < cluster.ranks; ++rank)
    text += fmt::format("host{}/{}\n", rank / cluster.cores, rank % cluster.cores);
  return text;
}

}  // namespace loopcast::simulate
