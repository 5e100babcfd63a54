#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "support/type.hpp"

namespace loopcast {

/// The figures of the cost model, for one rank.
struct Machine {
  double latency = 1.5e-6;           ///< seconds for a message
  double bandwidth = 5e9;            ///< bytes a second between two ranks
  double memory_bandwidth = 2.6e10;  ///< bytes a second from memory
  double contraction_rate = 9e10;    ///< operations a second in register tiles
  double arithmetic_rate = 5e10;     ///< operations, loads and stores a second elsewhere
  /// If positive, so many consecutive ranks are on one host. Then the first two figures hold within a host.
  int ranks_per_host = 0;
  double network_latency = 3e-6;      ///< seconds for a message between hosts
  double network_bandwidth = 1.2e10;  ///< bytes a second on a host's link, each way. Its ranks share them
};

/// The memory that so many ranks share. The default stands where the hosts are not known, or must not matter.
struct HostMemory {
  std::int64_t bytes = std::int64_t{16} << 30;
  int ranks = 1;
};

enum class Method : std::uint8_t {
  automatic,  ///< all candidate forms, chosen by cost
  paper,      ///< the paper's procedure alone
};

/// What the user tells the mapper.
struct Settings {
  FloatMode float_mode = FloatMode::relaxed;
  Method method = Method::automatic;
  int grid_dims = 0;  ///< the number of allocation rows; 0 leaves it open, which for the paper's method is 1
  Machine machine{};
  std::map<std::string, double> array_weights{};  ///< factors by array name: a heavier array tends to stay put
  std::int64_t memory_cap = 0;                    ///< bytes for a rank; 0 for none
  int threads = 1;                                ///< in each rank
  std::int64_t block = 0;                         ///< fixes the size of cyclic blocks and of steps; 0 leaves it open
  int candidate = -1;                             ///< runs the candidate of this number, whatever it costs
  std::vector<int> grid{};                        ///< fixes the ranks along each allocation row; empty leaves it open
  bool spreads = false;                           ///< over all ranks and in small blocks, whatever that costs
  HostMemory host{};
};

}  // namespace loopcast
