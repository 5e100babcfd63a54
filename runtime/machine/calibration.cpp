#include "runtime/machine/calibration.hpp"

#include <algorithm>
#include <chrono>
#include <cmath>
#include <cstring>
#include <limits>

#include "jit/codegen/peak.hpp"
#include "runtime/array/buffer.hpp"

namespace loopcast {
namespace {

constexpr std::size_t stream_bytes = 32 << 20;
constexpr std::size_t long_message_bytes = 1 << 20;
/// What loopcast adds to a message of MPI: for its bookkeeping, and for packing each byte.
constexpr double message_overhead = 1e-6;
constexpr double packing_rate = 1e10;
/// The shares of the processor's peak that the two kinds of kernel reach.
constexpr double contraction_share = 0.85;
constexpr double arithmetic_share = 0.53;

template <class Action>
double least_seconds(int tries, const Action& action) {
  double least = std::numeric_limits<double>::infinity();
  while (tries-- > 0) {
    const auto start = std::chrono::steady_clock::now();
    action();
    least = std::min(least, std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count());
  }
  return std::max(least, 1e-9);
}

/// Of a message one way; 0 on a rank that takes no part.
double message_seconds(Channel& channel, int partner, std::byte* data, std::size_t bytes, int tries) {
  if (channel.rank() != 0 && channel.rank() != partner) return 0;
  const Traffic before = channel.traffic();
  Requests requests;
  const double round_trip = least_seconds(tries, [&] {
    for (const int sender : {0, partner}) {
      const int other = partner - channel.rank();
      channel.rank() == sender ? channel.send(other, data, bytes, requests)
                               : channel.receive(other, data, bytes, requests);
      wait(requests);
    }
  });
  channel.traffic() = before;
  return round_trip / 2;
}

double median(Channel& channel, double rate) {
  std::vector<std::int64_t> all = channel.gather_all({std::llround(rate)});
  std::ranges::sort(all);
  return static_cast<double>(all[all.size() / 2]);
}

}  // namespace

Machine measure_machine(Channel& channel, int partner) {
  Buffer memory;
  channel.together([&] {
    memory = Buffer(stream_bytes);
    std::memset(memory.data(), 1, stream_bytes);
  });
  // The two measurements take turns, so that a slow spell of the machine does not strike all tries of one.
  constexpr std::size_t half = stream_bytes / 2;
  double copy_seconds = std::numeric_limits<double>::infinity();
  double peak = 0;
  for (int turn = 0; turn < 3; ++turn) {
    copy_seconds =
        std::min(copy_seconds, least_seconds(2, [&] { std::memcpy(memory.data(), memory.data() + half, half); }));
    channel.together_on_root([&] { peak = std::max(peak, measure_peak_rate()); });
  }
  channel.broadcast(&peak, sizeof peak, 0);
  Machine machine;
  machine.memory_bandwidth = median(channel, stream_bytes / copy_seconds);
  machine.contraction_rate = contraction_share * peak;
  machine.arithmetic_rate = arithmetic_share * peak;
  if (partner == 0) return machine;
  machine.latency = message_overhead + message_seconds(channel, partner, memory.data(), 8, 50);
  const double long_seconds = message_seconds(channel, partner, memory.data(), long_message_bytes, 4);
  machine.bandwidth = 1 / ((long_seconds / long_message_bytes) + (1 / packing_rate));
  channel.broadcast(&machine, sizeof machine, 0);
  return machine;
}

Machine rounded(const Machine& measured) {
  Machine machine;
  for (double Machine::* figure : {&Machine::latency, &Machine::bandwidth, &Machine::memory_bandwidth,
                                   &Machine::contraction_rate, &Machine::arithmetic_rate}) {
    const double octaves = std::log2(measured.*figure / machine.*figure);
    if (std::abs(octaves) > std::log2(1.25)) machine.*figure *= std::exp2(std::round(4 * octaves) / 4);
  }
  return machine;
}

}  // namespace loopcast
