#include "runtime/machine/topology.hpp"

#include <unistd.h>

#include <algorithm>
#include <bit>
#include <cstring>
#include <fstream>
#include <limits>
#include <map>
#include <numeric>

#include "jit/orc/identity.hpp"
#include "runtime/execute/thread_team.hpp"
#include "runtime/transport/launcher.hpp"
#include "runtime/transport/library.hpp"
#include "runtime/transport/simulation.hpp"
#include "support/control_group.hpp"
#include "support/digest.hpp"

namespace loopcast {
namespace {

/// The ranks of the communicator that run under one kernel.
using Neighbours = std::vector<const Site*>;

std::int64_t digest_of(const std::string& name) {
  return static_cast<std::int64_t>(detail::Digest(name).value());
}

/// How many neighbours may run on some part of this rank's set, itself included.
std::int64_t sharers_of(ProcessorSet Hardware::* set, const Site& site, const Neighbours& neighbours) {
  return std::max<std::int64_t>(1, std::ranges::count_if(neighbours, [&](const Site* other) {
                                  return !std::ranges::equal(
                                      site.hardware.*set, other->hardware.*set,
                                      [](std::uint64_t a, std::uint64_t b) { return (a & b) == 0; });
                                }));
}

std::int64_t ranks_on_host(const Site& site, const Neighbours& neighbours) {
  return std::max(site.job_ranks, std::ssize(neighbours));
}

bool takes_turns(const Site& site, const Neighbours& neighbours) {
  const std::int64_t ranks = ranks_on_host(site, neighbours);
  return sharers_of(&Hardware::home, site, neighbours) > count_of(site.hardware.home) ||
         ranks > site.hardware.host_threads || (site.core_quota > 0 && ranks > site.core_quota);
}

/// Nobody knows where the ranks outside the communicator are bound, so each is left an even share of the job's cores.
std::int64_t own_cores_of(const Site& site, const Neighbours& neighbours) {
  std::int64_t own = count_of(site.hardware.cores) / sharers_of(&Hardware::cores, site, neighbours);
  const std::int64_t ranks = ranks_on_host(site, neighbours) + site.unplaced_ranks;
  if (ranks > std::ssize(neighbours)) own = std::min(own, site.hardware.job_cores / ranks);
  return site.core_quota == 0 ? own : std::min(own, site.core_quota / ranks);
}

}  // namespace

Site find_site(int communicator_size) {
  if (is_simulated()) {
    // Each rank has a core and memory of its own.
    return {.host = digest_of(simulation::host()),
            .system = simulation::process(),
            .kind = digest_of(code_kind()),
            .hardware = {.memory_bytes = HostMemory{}.bytes}};
  }
  std::array<char, 256> host{};
  gethostname(host.data(), host.size() - 1);
  std::string boot = host.data();
  std::ifstream("/proc/sys/kernel/random/boot_id") >> boot;
  const int world = world_size();
  const std::optional<std::int64_t> job_ranks = find_launch().ranks_on_host;
  const ControlGroups groups;
  Site site{.host = digest_of(host.data()),
            .system = digest_of(boot),
            .kind = digest_of(code_kind()),
            .job_ranks = std::min<std::int64_t>(job_ranks.value_or(1), world),
            .unplaced_ranks = job_ranks ? 0 : std::max(0, world - communicator_size),
            .core_quota = groups.core_quota().value_or(0),
            .most_threads = allows_threads() ? available_threads() : 1,
            .hardware = find_hardware()};
  std::int64_t& memory = site.hardware.memory_bytes;
  memory = std::min(memory, groups.memory_limit().value_or(memory));
  return site;
}

Topology topology_of(const std::vector<Site>& sites) {
  Topology topology{.grid_positions = std::vector<int>(sites.size())};
  std::map<std::int64_t, std::size_t> host_order;
  std::map<std::int64_t, Neighbours> by_system;
  for (const Site& site : sites) {
    topology.kinds.push_back(site.kind);
    host_order.emplace(site.host, host_order.size());
    by_system[site.system].push_back(&site);
  }
  topology.hosts = static_cast<int>(host_order.size());
  std::vector<int> counts(host_order.size());
  for (const Site& site : sites) ++counts[host_order.at(site.host)];
  if (counts.size() > 1 && counts.back() <= counts[0] &&
      std::count(counts.begin(), counts.end() - 1, counts[0]) == topology.hosts - 1)
    topology.ranks_per_host = counts[0];
  std::vector<int> ranks(sites.size());
  std::iota(ranks.begin(), ranks.end(), 0);
  std::ranges::stable_sort(ranks, {}, [&](int rank) { return host_order.at(sites[rank].host); });
  for (int grid_position = 0; grid_position < std::ssize(ranks); ++grid_position)
    topology.grid_positions[ranks[grid_position]] = grid_position;

  std::int64_t own_cores = std::numeric_limits<int>::max();
  std::int64_t threads = own_cores;
  double least_memory = std::numeric_limits<double>::infinity();
  for (const Site& site : sites) {
    const Neighbours& neighbours = by_system.at(site.system);
    topology.is_oversubscribed |= takes_turns(site, neighbours);
    own_cores = std::min(own_cores, own_cores_of(site, neighbours));
    threads = std::min(threads, site.most_threads);
    const std::int64_t for_a_rank = site.hardware.memory_bytes / ranks_on_host(site, neighbours);
    if (for_a_rank == 0 || static_cast<double>(for_a_rank) >= least_memory) continue;
    least_memory = static_cast<double>(for_a_rank);
    // Rounded, since the hosts of one cluster differ by a few pages, and plans are cached under this figure.
    const std::int64_t bytes = for_a_rank * std::ssize(neighbours);
    const auto unit = std::max<std::int64_t>(1, static_cast<std::int64_t>(std::bit_floor<std::uint64_t>(bytes)) / 4);
    topology.memory = {bytes / unit * unit, static_cast<int>(neighbours.size())};
  }
  topology.own_cores = topology.is_oversubscribed ? 0 : static_cast<int>(own_cores);
  topology.threads = std::clamp(topology.own_cores, 1, static_cast<int>(threads));
  return topology;
}

Topology survey(Channel& channel, const Site& own) {
  using Words = std::array<std::int64_t, sizeof(Site) / sizeof(std::int64_t)>;
  std::vector<std::int64_t> all;
  channel.gather_all(std::bit_cast<Words>(own), all);
  std::vector<Site> sites(channel.size());
  std::memcpy(static_cast<void*>(sites.data()), all.data(), sites.size() * sizeof(Site));
  return topology_of(sites);
}

}  // namespace loopcast
