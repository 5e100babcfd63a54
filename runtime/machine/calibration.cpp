#include "runtime/machine/calibration.hpp"

#ifdef __SSE2__
#include <emmintrin.h>
#endif

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>
#include <limits>
#include <optional>

#include "jit/codegen/probes.hpp"
#include "runtime/array/buffer.hpp"
#include "runtime/transport/simulation.hpp"

namespace loopcast {
namespace {

constexpr std::size_t long_message_bytes = 1 << 20;
/// What loopcast adds to a message of MPI: for its bookkeeping, and for packing each byte.
constexpr double message_overhead = 1e-6;
constexpr double packing_rate = 1e10;
/// The share of its register tile's rate that a whole contraction reaches.
constexpr double contraction_share = 0.87;
/// The cost model counts so many operations and accesses for a point of a diffusion, with its copy back.
constexpr double operations_of_a_point = 16;
constexpr int probes_in_a_turn = 8;

#ifdef __SSE2__
constexpr std::size_t stream_bytes = 12 << 20;

/// A last cache may hold hundreds of megabytes, so the stores pass it by.
void clear_out_of_cache(const Buffer& memory) {
  auto* vectors = reinterpret_cast<__m128i*>(memory.data());
  for (std::size_t k = 0; k < memory.size() / sizeof *vectors; ++k) _mm_stream_si128(vectors + k, _mm_setzero_si128());
  _mm_sfence();
}
#else
constexpr std::size_t stream_bytes = 64 << 20;

void clear_out_of_cache(const Buffer& memory) {
  std::memset(memory.data(), 0, memory.size());
}
#endif

template <class Action>
double least_seconds(int tries, const Action& action) {
  double least = std::numeric_limits<double>::infinity();
  while (tries-- > 0) {
    const auto start = Clock::now();
    action();
    least = std::min(least, Clock::seconds_since(start));
  }
  return std::max(least, 1e-9);
}

double seconds_to_read(const Buffer& memory) {
  clear_out_of_cache(memory);
  return least_seconds(
      1, [&] { [[maybe_unused]] const void* volatile none = std::memchr(memory.data(), 1, memory.size()); });
}

/// Of a message one way, between this rank and a partner that calls this too.
double message_seconds(Channel& channel, int partner, std::byte* data, std::size_t bytes, int tries) {
  const Traffic before = channel.traffic();
  Requests requests;
  const double round_trip = least_seconds(tries, [&] {
    for (const bool sends : {channel.rank() < partner, channel.rank() > partner}) {
      sends ? channel.send(partner, data, bytes, requests) : channel.receive(partner, data, bytes, requests);
      wait(requests);
    }
  });
  channel.traffic() = before;
  return round_trip / 2;
}

/// The latency and the bandwidth between rank 0 and another, as loopcast meets them. Only rank 0's answer counts.
std::pair<double, double> measure_pair(Channel& channel, int other, std::byte* data) {
  if (channel.rank() != 0 && channel.rank() != other) return {};
  const int partner = other - channel.rank();
  const double latency = message_overhead + message_seconds(channel, partner, data, 8, 50);
  const double long_seconds = message_seconds(channel, partner, data, long_message_bytes, 4);
  return {latency, 1 / ((long_seconds / long_message_bytes) + (1 / packing_rate))};
}

/// Collective. Each rank of the first host sends to one of the second, all at once.
double measure_link(Channel& channel, const std::vector<int>& ranks, int per_host, std::byte* data) {
  const int pairs = std::min(per_host, channel.size() - per_host);
  const auto slot = static_cast<int>(std::ranges::find(ranks, channel.rank()) - ranks.begin());
  const Traffic before = channel.traffic();
  Requests requests;
  channel.barrier();
  const double seconds = least_seconds(4, [&] {
    if (slot < pairs) channel.send(ranks[slot + per_host], data, long_message_bytes, requests);
    if (slot >= per_host && slot < per_host + pairs)
      channel.receive(ranks[slot - per_host], data, long_message_bytes, requests);
    wait(requests);
    channel.barrier();
  });
  channel.traffic() = before;
  return pairs * static_cast<double>(long_message_bytes) / seconds;
}

template <class Number>
double median(std::vector<Number> all) {
  std::ranges::sort(all);
  return static_cast<double>(all[all.size() / 2]);
}

/// Of the ranks that give a rate.
double median(Channel& channel, double rate) {
  std::vector<std::int64_t> all = channel.gather_all({std::llround(rate)});
  std::erase(all, 0);
  return median(std::move(all));
}

/// The measurements of a probe on one rank.
struct ProbeSeries {
  Probe::Kind kind = Probe::Kind::tile;
  int rank = 0;
  std::optional<Probe> probe{};
  std::vector<double> rates{};

  void take_turn() {
    Probe& ready = probe ? *probe : probe.emplace(kind);
    std::generate_n(std::back_inserter(rates), probes_in_a_turn, [&] { return ready.rate(); });
  }
  /// 0 on the other ranks.
  [[nodiscard]] double rate() const { return rates.empty() ? 0 : median(rates); }
};

}  // namespace

Machine measure_machine(Channel& channel, const Topology& topology) {
  // Simulated ranks do not contend for memory, and all of theirs is on one real host.
  const bool streams = !is_simulated() || channel.rank() < 3;
  Buffer memory;
  channel.together([&] {
    memory = Buffer(streams ? stream_bytes : long_message_bytes);
    clear_out_of_cache(memory);
  });
  // The measurements take turns, so that a slow spell of the machine does not strike all tries of one.
  double read_seconds = std::numeric_limits<double>::infinity();
  // Two ranks take a probe each, and so get LLVM ready side by side.
  std::array probes{ProbeSeries{Probe::Kind::tile, 0},
                    ProbeSeries{Probe::Kind::stencil, std::min(1, channel.size() - 1)}};
  for (int turn = 0; turn < 3; ++turn) {
    if (streams) read_seconds = std::min(read_seconds, seconds_to_read(memory));
    channel.together([&] {
      for (ProbeSeries& series : probes) {
        if (series.rank == channel.rank()) series.take_turn();
      }
    });
  }
  Machine machine;
  machine.memory_bandwidth = median(channel, stream_bytes / read_seconds);
  machine.contraction_rate = contraction_share * median(channel, probes[0].rate());
  machine.arithmetic_rate = operations_of_a_point * median(channel, probes[1].rate());
  if (channel.size() == 1) return machine;
  std::vector<int> ranks(channel.size());  // by slot; rank 0 has the first
  for (int rank = 0; rank < channel.size(); ++rank) ranks[topology.grid_positions[rank]] = rank;
  // Without levels, the last slot stands for all: it is on another host than the first, if any is.
  const bool has_levels = topology.ranks_per_host > 1;
  std::tie(machine.latency, machine.bandwidth) =
      measure_pair(channel, has_levels ? ranks[1] : ranks.back(), memory.data());
  if (has_levels) {
    machine.network_latency = measure_pair(channel, ranks.back(), memory.data()).first;
    machine.network_bandwidth = measure_link(channel, ranks, topology.ranks_per_host, memory.data());
  }
  channel.broadcast(&machine, sizeof machine, 0);
  return machine;
}

Machine rounded(const Machine& measured) {
  Machine machine;
  for (double Machine::* figure :
       {&Machine::latency, &Machine::bandwidth, &Machine::memory_bandwidth, &Machine::contraction_rate,
        &Machine::arithmetic_rate, &Machine::network_latency, &Machine::network_bandwidth}) {
    const double octaves = std::log2(measured.*figure / machine.*figure);
    if (std::abs(octaves) > std::log2(1.25)) machine.*figure *= std::exp2(std::round(4 * octaves) / 4);
  }
  return machine;
}

}  // namespace loopcast
