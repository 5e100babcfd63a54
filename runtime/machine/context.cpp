#include "runtime/machine/context.hpp"

#include <fmt/ranges.h>

#include <algorithm>
#include <chrono>
#include <cstring>
#include <set>

#include "jit/orc/identity.hpp"
#include "runtime/execute/thread_team.hpp"
#include "runtime/machine/calibration.hpp"
#include "runtime/transport/library.hpp"
#include "runtime/transport/simulation.hpp"

namespace loopcast {
namespace {

constexpr std::chrono::days calibration_life{7};

struct Calibration {
  Machine machine;
  std::chrono::system_clock::time_point time;
};

/// Collective. Gives the figures, and where they come from.
std::pair<Machine, std::string> calibrate(MachineContext& context) {
  Channel& channel = *context.channel;
  if (context.topology.is_oversubscribed) return {{}, "ranks share cores, so a measurement would mislead"};
  // Hosts differ from job to job, so their kind and number stand for them.
  const std::string key = fingerprint(
      fmt::format("machine {} {} {} {}", context.kinds, channel.size(), context.topology.hosts, describe_transport()));
  Calibration known{};
  const auto now = std::chrono::system_clock::now();
  if (const std::optional<std::string> bytes = context.cache.load(key); bytes && bytes->size() == sizeof known)
    std::memcpy(static_cast<void*>(&known), bytes->data(), sizeof known);
  bool is_fresh = std::chrono::abs(now - known.time) < calibration_life;
  channel.broadcast(&is_fresh, sizeof is_fresh, 0);
  // The key does not tell one simulated cluster from another.
  if (is_fresh && !is_simulated()) return {known.machine, "the cache has them from an earlier measurement"};

  known = {rounded(measure_machine(channel, context.topology)), now};
  channel.broadcast(&known, sizeof known, 0);
  context.cache.store(key, fmt::format("calibration of {} ranks on {} hosts", channel.size(), context.topology.hosts),
                      {reinterpret_cast<const char*>(&known), sizeof known});
  return {known.machine, "they were just measured"};
}

}  // namespace

MachineContext::MachineContext(std::shared_ptr<Channel> ranks, const Site& site, const Settings& given,
                               bool is_machine_fixed, Journal& journal)
    : channel(std::move(ranks)),
      topology(survey(*channel, site)),
      cache(*channel, CacheFolder::from_environment()),
      kinds(fmt::format("{}", fmt::join(std::set(topology.kinds.begin(), topology.kinds.end()), " "))) {
  const auto note = [&](std::string action, std::string reason) {
    journal.note({"runtime", std::move(action), std::move(reason)});
  };
  if (!cache.objection().empty()) note("keeps no plans on disk", cache.objection());

  // With a fixed machine, results must not depend on where the launcher has put the ranks.
  if (is_machine_fixed) std::ranges::sort(topology.grid_positions);
  is_scattered = !std::ranges::is_sorted(topology.grid_positions);
  if (is_scattered) note("orders the ranks by host in its grids", "consecutive ranks are on different hosts");

  if (is_machine_fixed) topology.memory = {};

  const int wanted = given.threads > 0 ? given.threads : is_machine_fixed ? 1 : topology.threads;
  channel->together([&] { threads = start_threads(wanted); });
  threads = static_cast<int>(std::ranges::min(channel->gather_all({threads})));
  note(fmt::format("uses {} thread{} in each rank", threads, threads == 1 ? "" : "s"),
       threads < wanted ? fmt::format("the limits on memory or on processes leave no room for {}", wanted)
       : given.threads > 0 || is_machine_fixed ? "the options say so"
                                               : "that is what the cores, OpenMP and MPI's thread level allow");

  std::string source = "the options fix them";
  machine = given.machine;
  if (!is_machine_fixed) std::tie(machine, source) = calibrate(*this);
  if (!is_machine_fixed && topology.ranks_per_host > 1) machine.ranks_per_host = topology.ranks_per_host;
  note(fmt::format(
           "plans for a latency of {:.2g} s, {:.2g} B/s between ranks, {:.2g} B/s from memory, and {:.2g} and {:.2g} "
           "operations a second",
           machine.latency, machine.bandwidth, machine.memory_bandwidth, machine.contraction_rate,
           machine.arithmetic_rate),
       source);
  if (machine.ranks_per_host == 0) return;
  note(fmt::format(
           "plans for hosts of {} ranks, with a latency of {:.2g} s between them and {:.2g} B/s on the link of each",
           machine.ranks_per_host, machine.network_latency, machine.network_bandwidth),
       source);
}

const RankOrder* MachineContext::order_for(const HostBlocks& grid) {
  if (!is_scattered && !grid.reorders()) return nullptr;
  const std::vector<HostBlocks::Side> key = grid.reorders() ? grid.sides() : std::vector<HostBlocks::Side>{};
  if (orders_.contains(key)) return &orders_.at(key);
  RankOrder order;
  for (const int slot : topology.grid_positions) order.positions.push_back(grid.position_of(slot));
  order.channel = std::make_shared<Channel>(*channel, order.positions[channel->rank()]);
  return &(orders_[key] = std::move(order));
}

}  // namespace loopcast
