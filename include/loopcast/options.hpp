#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

namespace loopcast {

/// How a runtime maps its nests. All ranks must give the same options.
struct Options {
  enum class FloatMode {
    relaxed,  ///< may fuse a multiply with an add, reorder a reduction, and call vector math functions
    strict,   ///< the same bits as the sequential C compiled with -ffp-contract=off -fno-builtin
  };
  enum class Method {
    automatic,  ///< all candidate mappings, chosen by cost
    paper,      ///< the paper's procedure alone
  };
  /// The figures of the cost model, for one rank. A figure left at 0 keeps loopcast's default.
  struct Machine {
    double latency = 0;           ///< seconds for a message
    double bandwidth = 0;         ///< bytes a second between two ranks
    double memory_bandwidth = 0;  ///< bytes a second from memory
    double contraction_rate = 0;  ///< operations a second in matrix products and their like
    double arithmetic_rate = 0;   ///< operations, loads and stores a second elsewhere
    /// If positive, so many consecutive ranks are on one host. Then the first two figures hold within a host.
    int ranks_per_host = 0;
    double network_latency = 0;    ///< seconds for a message between hosts
    double network_bandwidth = 0;  ///< bytes a second on a host's link, each way. Its ranks share them
  };

  FloatMode float_mode = FloatMode::relaxed;
  Method method = Method::automatic;
  int grid_dims = 0;  ///< the dimensions of the grid of ranks; 0 leaves it open
  /// Fixes the cost model's figures, and turns off all that depends on timing or on where the ranks run. Relaxed
  /// results then repeat bit for bit on the same number of ranks.
  std::optional<Machine> machine{};
  /// Factors by array name: a heavier array tends to stay put. A name is written "nest.array"; a plain one must be
  /// an array of every nest that is added.
  std::map<std::string, double> array_weights{};
  std::int64_t memory_cap = 0;  ///< bytes that a plan may use on a rank; 0 for no limit
  std::int64_t block = 0;       ///< fixes the size of cyclic blocks and of steps; 0 leaves it open
  int candidate = -1;           ///< runs the candidate mapping of this number, whatever it costs; -1 for the cheapest
  /// The most threads that a rank may use. 0 takes its share of the cores, or 1 if `machine` is set or MPI was
  /// initialised without MPI_THREAD_FUNNELED.
  int threads = 0;
  /// Fixes the grid of ranks, as in {2, 3}. The product must be the number of ranks. Empty leaves it open.
  std::vector<int> grid{};
  double tuning_share = 0.1;  ///< of the time in calls, what trying other plans may cost; 0 tries none
  bool rebalances = true;     ///< shifts the boundaries of blocks away from ranks that are slow
  // For these three, rank 0's choice counts. The environment can switch them on as well.
  bool log = false;        ///< prints each decision on the standard error stream; LOOPCAST_LOG=1
  bool profile = false;    ///< prints `Runtime::profile` there at MPI_Finalize; LOOPCAST_PROFILE=1
  std::string timeline{};  ///< a file for Perfetto, written at MPI_Finalize; LOOPCAST_TIMELINE
  /// For MPI-IO, when arrays are loaded and saved, as in {{"striping_factor", "16"}}.
  std::map<std::string, std::string> io_hints{};
  bool spread = false;  ///< for tests: uses all ranks and small blocks, however little the work is

  bool requires_parallel = false;  ///< refuses a call whose critical path is more than half of all its work
};

/// How to read a nest's source.
struct SourceOptions {
  std::string function{};                      ///< needed only if the source holds several candidates
  std::vector<std::string> include_folders{};  ///< as for -I
  std::vector<std::string> macros{};           ///< as for -D: NAME or NAME=VALUE
};

}  // namespace loopcast
