#include "runtime/machine/topology.hpp"

#include <sched.h>
#include <unistd.h>

#include <algorithm>
#include <bit>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <map>
#include <numeric>

#include "jit/identity.hpp"
#include "mapper/support/environment.hpp"
#include "runtime/execute/crew.hpp"
#include "runtime/mpi/digest.hpp"

namespace loopcast {
namespace {

std::int64_t digest_of(const std::string& name) {
  return static_cast<std::int64_t>(detail::Digest(name).value());
}

std::string first_line(const std::filesystem::path& path) {
  std::string line;
  std::ifstream file(path);
  std::getline(file, line);
  return line;
}

/// The whole cores that this process's control group and those above it may use; 0 if there is no limit.
std::int64_t core_quota() {
  std::int64_t least = 0;
  const auto limit = [&](const std::string& text) {
    char* rest = nullptr;
    const std::int64_t quota = std::strtoll(text.c_str(), &rest, 10);
    const std::int64_t period = std::strtoll(rest, nullptr, 10);
    if (quota <= 0 || period <= 0) return;
    const std::int64_t cores = std::max<std::int64_t>(1, quota / period);
    least = least == 0 ? cores : std::min(least, cores);
  };
  limit(first_line("/sys/fs/cgroup/cpu/cpu.cfs_quota_us") + " " + first_line("/sys/fs/cgroup/cpu/cpu.cfs_period_us"));
  const std::string membership = first_line("/proc/self/cgroup");
  if (!membership.starts_with("0::/")) return least;
  std::filesystem::path group = "/sys/fs/cgroup";
  for (const std::filesystem::path& part : "." / std::filesystem::path(membership.substr(4)))
    limit(first_line((group /= part) / "cpu.max"));
  return least;
}

/// Without a word from the launcher, every rank outside the communicator is taken to be here.
std::int64_t job_ranks(int communicator_size) {
  for (const char* name : {"MPI_LOCALNRANKS", "OMPI_COMM_WORLD_LOCAL_SIZE"}) {
    if (const std::int64_t count = std::strtoll(environment(name).c_str(), nullptr, 10); count > 0) return count;
  }
  int world = 1;
  MPI_Comm_size(MPI_COMM_WORLD, &world);
  return world > communicator_size ? world : 1;
}

/// How many threads a rank can have without taking a core from another; 0 if not even one.
std::int64_t cores_of(const Site& site, const std::vector<const Site*>& neighbours) {
  std::int64_t cores = 0;
  for (const std::uint64_t word : site.cores) cores += std::popcount(word);
  const auto shares_a_core = [&](const Site* other) {
    return !std::ranges::equal(site.cores, other->cores, [](std::uint64_t a, std::uint64_t b) { return (a & b) == 0; });
  };
  const std::int64_t strangers = std::max<std::int64_t>(0, site.job_ranks - std::ssize(neighbours));
  const std::int64_t own =
      cores / std::max<std::int64_t>(1, std::ranges::count_if(neighbours, shares_a_core) + strangers);
  return site.core_quota == 0 ? own : std::min(own, site.core_quota / (std::ssize(neighbours) + strangers));
}

}  // namespace

Site find_site(int communicator_size) {
  std::array<char, 256> host{};
  gethostname(host.data(), host.size() - 1);
  const std::string boot = first_line("/proc/sys/kernel/random/boot_id");
  int level = MPI_THREAD_SINGLE;
  MPI_Query_thread(&level);
  Site site{digest_of(host.data()), digest_of(boot.empty() ? host.data() : boot),
            digest_of(code_kind()), job_ranks(communicator_size),
            core_quota(),           level == MPI_THREAD_SINGLE ? 1 : available_threads()};
  if (sched_getaffinity(0, sizeof site.cores, reinterpret_cast<cpu_set_t*>(site.cores.data())) != 0) site.cores = {1};
  return site;
}

Topology topology_of(const std::vector<Site>& sites) {
  Topology topology{.seats = std::vector<int>(sites.size())};
  std::map<std::int64_t, std::size_t> host_order;
  std::map<std::int64_t, std::vector<const Site*>> by_system;
  for (const Site& site : sites) {
    topology.kinds.push_back(site.kind);
    host_order.emplace(site.host, host_order.size());
    by_system[site.system].push_back(&site);
  }
  topology.hosts = static_cast<int>(host_order.size());
  std::vector<int> ranks(sites.size());
  std::iota(ranks.begin(), ranks.end(), 0);
  std::ranges::stable_sort(ranks, {}, [&](int rank) { return host_order.at(sites[rank].host); });
  for (int seat = 0; seat < std::ssize(ranks); ++seat) topology.seats[ranks[seat]] = seat;

  std::int64_t threads = sites[0].most_threads;
  for (const Site& site : sites)
    threads = std::min({threads, site.most_threads, cores_of(site, by_system.at(site.system))});
  topology.is_oversubscribed = threads == 0;
  topology.threads = std::max(1, static_cast<int>(threads));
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
