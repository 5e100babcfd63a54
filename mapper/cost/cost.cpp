#include "mapper/cost/cost.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

#include "mapper/comm/pattern.hpp"
#include "mapper/comm/threads.hpp"
#include "mapper/cost/work.hpp"
#include "mapper/schedule/rounds.hpp"

namespace loopcast {
namespace {

/// Footprints below this size are found in the cache again.
constexpr double cached_bytes = 1 << 20;
/// A rank that holds no more than this streams from the last cache, so many times as fast as from memory.
constexpr double last_cache_bytes = 16 << 20;
constexpr double last_cache_gain = 3;
/// Starting a row costs as much as streaming this many bytes.
constexpr double row_start_bytes = 768;
/// The two ends of a vector loop cost as much as this many instances.
constexpr double line_start_cost = 40;
/// A line that is written goes back to memory too, partly in the shadow of the reads.
constexpr double written_line_cost = 1.5;
/// Of arithmetic and streaming, the longer hides all but this share of the shorter.
constexpr double unhidden_share = 0.3;
/// The bookkeeping of a message or a tile, as a share of the latency.
constexpr double message_overhead = 0.3;
/// Starting a rank's threads, and waiting for them.
constexpr double fork_seconds = 1.5e-6;
/// Packing an operand costs as much as using it this many times.
constexpr double packed_operand_cost = 10;

/// When a rank gets to some point, in seconds and in statement instances.
struct Clock {
  double seconds = 0;
  double chain = 0;

  void wait_for(const Clock& other) {
    seconds = std::max(seconds, other.seconds);
    chain = std::max(chain, other.chain);
  }
};

/// Whether a box takes only a part of each row of some storage.
bool has_gaps(const Region& box, const std::optional<Region>& held) {
  return box.size() > 1 && held &&
         static_cast<double>(box.back().size()) < 0.9 * static_cast<double>(held->back().size());
}

double run_length(const Span& side) {
  return static_cast<double>(side.block > 0 ? std::min(side.block, side.size()) : side.size());
}

/// A tile of a product packs its operands anew, so it costs more where its block, or that of its cells, is short.
double packing_factor(const TileSet& tile_set) {
  const auto written = [](const TileSet::Reach& reach) { return reach.is_written ? volume(reach.written) : 0; };
  const Region& cells = std::ranges::max_element(tile_set.footprints, {}, written)->written;
  std::array<double, 2> longest{1, 1};
  for (const Span& side : cells) {
    longest[0] = std::max(longest[0], run_length(side));
    std::ranges::sort(longest);
  }
  double by_processors = 0;
  for (const Span& side : tile_set.processors) by_processors += 1 / run_length(side);
  return std::min(1 + (packed_operand_cost * std::max((1 / longest[0]) + (1 / longest[1]), by_processors)), 2.0);
}

class DryRun {
 public:
  DryRun(const Plan& plan, const Placement& placement, const WorkEstimate& workload, int ranks, const Machine& machine)
      : plan_(plan),
        placement_(placement),
        machine_(machine),
        geometry_(plan, placement),
        pattern_(geometry_),
        values_(geometry_.initial_values()),
        clocks_(ranks),
        buffers_(ranks),
        storage_(ranks),
        busiest_(plan.stages.size()),
        busy_(ranks) {
    cost_.ranks.resize(ranks);
    cost_.typical.assign(plan.stages.size(), values_);
    for (const Stage& stage : plan.stages) {
      work_.emplace_back(plan, stage, workload, machine);
      cost_.bytes_moved.emplace_back(stage.footprints.size());
    }
    for (int rank = 0; rank < ranks; ++rank) {
      for (int v = 0; v < std::ssize(placement.homes); ++v) {
        std::optional<Region> held = placement.homes[v].home(rank);
        if (held) held = with_margins(*held, placement.homes[v], placement.margins[v]);
        const bool is_in_rounds = std::ranges::count(plan.in_rounds, v) > 0;
        if (held)
          cost_.ranks[rank].peak_bytes +=
              static_cast<double>(volume(is_in_rounds ? home_in_round(plan.lowered, v, *held, 0) : *held)) *
              element_bytes(v);
        storage_[rank].push_back(std::move(held));
      }
    }
  }

  Cost run(double effort, double all_instances) {
    walk(plan_.steps, 1, effort / static_cast<double>(geometry_.ranks().size()) / std::sqrt(plan_.grid.threads));
    const Clock end = latest();
    // A small sample can miss most of the work, which must not make a plan look fast.
    const double missed = all_instances / std::max(1.0, cost_.sequential_instances);
    cost_.seconds = std::max(end.seconds, std::ranges::max(busy_)) * (missed > 1.25 ? missed : 1);
    cost_.longest_chain = std::max(end.chain, cost_.most(&Cost::Rank::instances));
    // The executor holds the buffers of two steps, so that one travels while the other is used.
    for (std::size_t rank = 0; rank < buffers_.size(); ++rank) cost_.ranks[rank].peak_bytes += 2 * buffers_[rank];
    cost_.buffer_bytes = 2 * std::ranges::max(buffers_);
    return cost_;
  }

 private:
  [[nodiscard]] double element_bytes(int variable) const {
    return static_cast<double>(size_of(plan_.program().variables[variable].type));
  }

  [[nodiscard]] Clock latest() const {
    Clock last;
    for (const Clock& clock : clocks_) last.wait_for(clock);
    return last;
  }

  static int loop_depth(const StepNode& node) {
    int depth = 0;
    for (const StepNode& inner : node.body) depth = std::max(depth, loop_depth(inner));
    return node.stage >= 0 ? 0 : depth + 1;
  }

  /// Each step stands for `weight` like it. About `steps` are taken.
  void walk(const std::vector<StepNode>& nodes, double weight, double steps) {
    for (const StepNode& node : nodes) {
      if (node.stage >= 0) {
        step(node.stage, weight);
      } else {
        loop(node, weight, steps / static_cast<double>(nodes.size()));
      }
    }
  }

  void loop(const StepNode& node, double weight, double steps) {
    Interval range;
    if (!plan_.formulas[node.range].evaluate(values_.data(), &range)) return;
    range.hi += node.lag;
    const double rounds = steps / static_cast<double>(node.body.size());
    // An inner loop needs its samples more than an outer one, whose iterations tend to be alike.
    const auto allowed = std::max<std::int64_t>(loop_depth(node) > 1 ? 2 : 12,
                                                std::llround(loop_depth(node) > 1 ? std::cbrt(rounds) : rounds));
    const auto iterate = [&](std::int64_t value, double iteration_weight) {
      values_[plan_.step_position(node.coordinate)] = value;
      walk(node.body, iteration_weight, steps / static_cast<double>(std::min(allowed, range.size())));
    };
    if (range.size() <= allowed) {
      for (std::int64_t value = range.lo; value < range.hi; ++value) iterate(value, weight);
      return;
    }
    // From each stratum, one iteration brings the clocks into their steady lag, and the next gives their pace.
    // The golden ratio keeps the samples from falling in step with a cyclic distribution.
    const std::int64_t strata = allowed / 2;
    const auto border = [&](std::int64_t k) {
      return range.lo + (range.size() / strata * k) + (range.size() % strata * k / strata);
    };
    for (std::int64_t k = 0; k < strata; ++k) {
      const auto length = static_cast<double>(border(k + 1) - border(k));
      const auto first = border(k) + static_cast<std::int64_t>(
                                         std::fmod(0.5 + (0.6180339887 * static_cast<double>(k)), 1.0) * (length - 1));
      iterate(first, weight * length / 2);
      const Clock before = latest();
      iterate(first + 1, weight * length / 2);
      const Clock after = latest();
      for (Clock& clock : clocks_) {
        clock.seconds += (after.seconds - before.seconds) * (length - 2);
        clock.chain += (after.chain - before.chain) * (length - 2);
      }
    }
  }

  /// Counts a message, which leaves after those that its sender has sent in this step, and gives its arrival.
  Clock send(int sender, Clock ready, double bytes) {
    sending_[sender] += handling_seconds(bytes);
    ready.seconds += sending_[sender] + machine_.latency;
    return ready;
  }

  /// The arrival of what passes through a tree over the worker's sub-communicator.
  [[nodiscard]] Clock relay(int worker, int w, Clock ready, double bytes) const {
    ready.seconds += (std::log2(subcomm_size(plan_.grid, pattern_.subcomm(worker, w))) * machine_.latency) +
                     (2 * handling_seconds(bytes));
    return ready;
  }

  /// What a message costs at each end.
  [[nodiscard]] double handling_seconds(double bytes) const {
    return (message_overhead * machine_.latency) + (bytes / machine_.bandwidth / 2);
  }

  void count_arrival(int rank, int w, double bytes) {
    cost_.ranks[rank].bytes_received += weight_ * bytes;
    cost_.bytes_moved[index_][w] += weight_ * bytes;
  }

  /// Lets a rank wait for the parts of a footprint that have other homes. Returns the seconds that it handles them.
  double fetch(int worker, int w, double unpacking_seconds_per_byte) {
    const int rank = geometry_.ranks()[worker];
    const int variable = plan_.stages[index_].footprints[w].variable;
    double seconds = 0;
    const Region& box = pattern_.tile_set(worker)->footprints[w].box;
    find_homes(placement_.homes[variable], box, shares_);
    for (const auto& [home, elements] : shares_) {
      const double bytes = static_cast<double>(elements) * element_bytes(variable);
      const bool is_collective = pattern_.is_subcomm_member(worker, w, home);
      if (home == rank) {
        seconds += is_collective ? handling_seconds(bytes) : 0;
        continue;
      }
      count_arrival(rank, w, bytes);
      if (has_gaps(box, storage_[home][variable]))
        sending_[home] += is_collective ? 0 : 2 * bytes / machine_.memory_bandwidth;  // to pack it
      clocks_[rank].wait_for(is_collective ? relay(worker, w, started_[home], bytes)
                                           : send(home, started_[home], bytes));
      seconds += handling_seconds(bytes) + (bytes * unpacking_seconds_per_byte);
    }
    return seconds;
  }

  /// Whether one statement reads both, one by rows and one by columns. It meets an element at two distant times then.
  [[nodiscard]] bool are_transposes(const Footprint& first, const Footprint& second) const {
    const auto directions = [&](const Footprint& footprint) {
      Matrix rows;
      for (const std::optional<Affine>& subscript : plan_.analysis->subscripts[footprint.accesses[0]])
        rows.push_back(subscript ? subscript->linear : Vector{});
      return rows;
    };
    if (first.accesses[0].statement != second.accesses[0].statement) return false;
    const Matrix one = directions(first);
    const Matrix other = directions(second);
    return std::ranges::is_permutation(one, other) && one != other && one.back() != other.back();
  }

  /// The share of a footprint that no earlier footprint of the tile covers. Kernels fuse passes over the same data.
  [[nodiscard]] double new_share(const TileSet& tile_set, int w) const {
    const std::vector<Footprint>& footprints = plan_.stages[index_].footprints;
    std::int64_t shared = 0;
    for (int earlier = 0; earlier < w; ++earlier) {
      if (footprints[earlier].variable != footprints[w].variable || !tile_set.footprints[earlier].is_used) continue;
      if (are_transposes(footprints[earlier], footprints[w])) continue;
      shared = std::max(shared, overlap(tile_set.footprints[earlier].box, tile_set.footprints[w].box));
    }
    return 1 - (static_cast<double>(shared) / static_cast<double>(volume(tile_set.footprints[w].box)));
  }

  /// What a rank passes over before it returns to an element. A later link of a chain returns to a recent tile.
  [[nodiscard]] double bytes_between_uses(const TileSet& tile_set, int rank) const {
    const Stage& stage = plan_.stages[index_];
    if (stage.delay == 0) return cost_.ranks[rank].peak_bytes;
    double tile = 0;
    for (int w = 0; w < std::ssize(stage.footprints); ++w) {
      if (!tile_set.footprints[w].is_used) continue;
      tile += static_cast<double>(volume(tile_set.footprints[w].box)) * element_bytes(stage.footprints[w].variable) *
              new_share(tile_set, w);
    }
    return std::min(cost_.ranks[rank].peak_bytes, 2 * stage.delay * tile);
  }

  /// Takes a rank through its fetches and tiles.
  void work(int worker) {
    const Stage& stage = plan_.stages[index_];
    const TileSet& tile_set = *pattern_.tile_set(worker);
    const int rank = geometry_.ranks()[worker];
    const int threads = plan_.grid.threads;
    double exchanging = 0;
    const bool is_in_last_cache = bytes_between_uses(tile_set, rank) <= last_cache_bytes * threads;
    std::pair<std::int64_t, bool> longest_row{1, false};  // of those that it writes, and whether the ranks cut it
    double streamed = 0;
    double swept = 0;
    double streamed_anew = 0;
    double buffered = 0;
    for (int w = 0; w < std::ssize(stage.footprints); ++w) {
      const Footprint& footprint = stage.footprints[w];
      const TileSet::Reach& reach = tile_set.footprints[w];
      if (!reach.is_used) continue;
      const auto elements = static_cast<double>(volume(reach.box));
      const double bytes = elements * element_bytes(footprint.variable);
      const std::optional<Region>& held = storage_[rank][footprint.variable];
      const double row_starts =
          has_gaps(reach.box, held)
              ? std::min(elements / static_cast<double>(reach.box.back().size()) * row_start_bytes, 16 * bytes)
              : 0;
      const double traffic = (bytes + (is_in_last_cache ? row_starts / 4 : row_starts)) * new_share(tile_set, w) *
                             (reach.is_written ? written_line_cost : 1);
      streamed += traffic;
      if (reach.is_written && !reach.written.empty()) {
        const bool is_cut = reach.written.size() > 1 && placement_.homes[footprint.variable].axes.back().parts > 1;
        longest_row = std::max(longest_row, {reach.written.back().size(), is_cut});
      }
      swept += traffic * work_[index_].sweeps(w);
      streamed_anew += work_[index_].moves_on(w) && cost_.ranks[rank].peak_bytes > cached_bytes * threads ? traffic : 0;
      if (footprint.reduction != Reduction::none || !held || !lies_within(reach.box, *held)) {
        buffered += bytes * (!reach.is_written ? 1 : footprint.reduction == Reduction::none ? 3 : 1 + threads);
      }
      if (footprint.needs_values) exchanging += fetch(worker, w, row_starts / bytes / 4 / machine_.memory_bandwidth);
    }
    const auto [amount, all] = count_work(worker);
    const double share = all.instances > 0 ? amount.instances / all.instances : 1;
    // Kernels often find a longer loop than a row that is short of itself, but not than one that the ranks have cut.
    const double line_factor =
        std::min(1 + (line_start_cost / static_cast<double>(longest_row.first)), longest_row.second ? 8 : 1.5);
    const double arithmetic = (amount.seconds * line_factor) + amount.packed_seconds;
    const double from_memory = share * (share * streamed > cached_bytes ? swept : streamed_anew) /
                               machine_.memory_bandwidth / (is_in_last_cache ? last_cache_gain : 1);
    const double seconds = exchanging + (amount.tiles * message_overhead * machine_.latency) +
                           (share < 1 ? fork_seconds : 0) + (2 * buffered / machine_.memory_bandwidth) +
                           std::max(arithmetic, from_memory) + (unhidden_share * std::min(arithmetic, from_memory));
    clocks_[rank].seconds += seconds;
    clocks_[rank].chain += amount.instances * threads;
    busy_[rank] += weight_ * seconds;
    cost_.ranks[rank].instances += weight_ * all.instances;
    cost_.sequential_instances += weight_ * all.owned_instances;
    buffers_[rank] = std::max(buffers_[rank], buffered);
  }

  /// The work of the rank's busiest thread, packing included, and of all its threads.
  std::pair<StageWork::Amount, StageWork::Amount> count_work(int worker) {
    std::vector<StageWork::Amount> by_thread(plan_.grid.threads, {.tiles = 0});
    StageWork::Amount all;
    const auto add = [&](const TileSet& part) {
      StageWork::Amount amount = work_[index_].of(geometry_, part);
      amount.packed_seconds *= packing_factor(part);
      if (amount.instances > 1.5 * busiest_[index_]) {
        busiest_[index_] = amount.instances;
        Vector values = part.values;
        note_typical(part, values);
      }
      by_thread[part.thread] += amount;
      all += amount;
    };
    if (plan_.grid.threads == 1) {
      add(*pattern_.tile_set(worker));
    } else {
      std::ranges::for_each(share_out(geometry_, index_, *pattern_.tile_set(worker), worker), add);
    }
    return {std::ranges::max(by_thread, {}, &StageWork::Amount::instances), all};
  }

  /// Looks at a bounded sample of the tile set's tiles: along each dimension the first few, some between, and the
  /// last.
  void note_typical(const TileSet& tile_set, Vector& values, int g = 0) {
    if (g == plan_.grid_dims()) {
      if (work_[index_].rating(values) > work_[index_].rating(cost_.typical[index_])) cost_.typical[index_] = values;
      return;
    }
    constexpr std::int64_t few = 6;
    const Span& side = tile_set.processors[g];
    const std::int64_t runs = side.block > 0 ? ceil_div(side.hi - side.lo, side.period) : 1;
    std::int64_t seen = 0;
    for (Interval run = side.run_from(side.lo); !run.empty();) {
      values[plan_.lo_position(g)] = run.lo;
      values[plan_.lo_position(g) + 1] = run.hi;
      note_typical(tile_set, values, g + 1);
      const std::int64_t skipped = ++seen < few ? 0 : runs / few * side.period;
      run = side.run_from(std::max(run.hi, std::min(run.hi + skipped, side.hi - (2 * side.period))));
    }
  }

  /// Sends what a rank has written in a footprint to its homes, and notes when it arrives.
  void give_back(int worker, int w) {
    const int rank = geometry_.ranks()[worker];
    const Footprint& footprint = plan_.stages[index_].footprints[w];
    find_homes(placement_.homes[footprint.variable], pattern_.tile_set(worker)->footprints[w].written, shares_);
    for (const auto& [home, elements] : shares_) {
      const double bytes = static_cast<double>(elements) * element_bytes(footprint.variable);
      const bool is_collective = footprint.reduction != Reduction::none && pattern_.is_subcomm_member(worker, w, home);
      if (is_collective) {
        sending_[rank] += handling_seconds(bytes);
        returned_[home].wait_for(relay(worker, w, clocks_[rank], bytes));
      } else if (home != rank) {
        returned_[home].wait_for(send(rank, clocks_[rank], bytes));
      }
      // A sub-communicator's home receives one result, and any other home a part from each rank.
      if (is_collective != (home == rank)) continue;
      count_arrival(home, w, bytes);
      merging_[home] += 2 * handling_seconds(bytes);
    }
  }

  void step(int index, double weight) {
    const Stage& stage = plan_.stages[index];
    index_ = index;
    weight_ = weight;
    started_ = clocks_;
    returned_.assign(clocks_.size(), {});
    sending_.assign(clocks_.size(), 0);
    merging_.assign(clocks_.size(), 0);
    pattern_.locate(index, values_);
    for (int worker = 0; worker < std::ssize(geometry_.ranks()); ++worker) {
      if (pattern_.tile_set(worker) == nullptr) continue;
      work(worker);
      for (int w = 0; w < std::ssize(stage.footprints); ++w) {
        if (stage.footprints[w].is_returned && pattern_.tile_set(worker)->footprints[w].is_written)
          give_back(worker, w);
      }
    }
    for (std::size_t rank = 0; rank < clocks_.size(); ++rank) {
      clocks_[rank].seconds += sending_[rank];
      clocks_[rank].wait_for(returned_[rank]);
      clocks_[rank].seconds += merging_[rank];
      busy_[rank] += weight * (sending_[rank] + merging_[rank]);
    }
  }

  const Plan& plan_;
  const Placement& placement_;
  const Machine& machine_;
  Geometry geometry_;
  CommunicationPattern pattern_;
  Vector values_;
  std::vector<StageWork> work_;
  std::vector<Clock> clocks_;
  std::vector<double> buffers_;                              ///< the most bytes of one step
  std::vector<std::vector<std::optional<Region>>> storage_;  ///< by rank and variable
  std::vector<double> busiest_;
  std::vector<double> busy_;  ///< seconds, without waiting

  std::vector<Share> shares_;
  Cost cost_;

  // The current step. Lists go by rank.
  int index_ = 0;
  double weight_ = 1;
  std::vector<Clock> started_;
  std::vector<Clock> returned_;  ///< when the last return arrives
  std::vector<double> sending_;  ///< seconds
  std::vector<double> merging_;
};

}  // namespace

double Cost::most(double Rank::* figure) const {
  return std::ranges::max(ranks, {}, figure).*figure;
}

double Cost::in_shares(double instances) const {
  return sequential_instances > 0 ? instances / sequential_instances * static_cast<double>(ranks.size()) : 1;
}

Cost estimate(const Plan& plan, const Placement& placement, const WorkEstimate& workload, int ranks,
              const Machine& machine, double effort) {
  return DryRun(plan, placement, workload, ranks, machine).run(effort, workload.instances);
}

double moving_seconds(const Distribution& from, const Distribution& to, std::size_t element_size, int ranks,
                      const Machine& machine) {
  double longest = 0;
  for (int rank = 0; rank < ranks; ++rank) {
    const std::optional<Region> before = from.home(rank);
    const std::optional<Region> after = to.home(rank);
    const std::int64_t kept = before && after ? overlap(*before, *after) : 0;
    const std::int64_t moved = std::max(before ? volume(*before) : 0, after ? volume(*after) : 0) - kept;
    if (moved == 0) continue;
    const double per_byte = (static_cast<double>(moved) / machine.bandwidth) +
                            (2 * static_cast<double>(kept + moved) / machine.memory_bandwidth);
    longest = std::max(longest, (4 * machine.latency) + (per_byte * static_cast<double>(element_size)));
  }
  return longest;
}

}  // namespace loopcast
