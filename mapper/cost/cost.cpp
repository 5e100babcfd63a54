#include "mapper/cost/cost.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "mapper/cost/work.hpp"

namespace loopcast {
namespace {

/// Windows below this size are found in the cache again.
constexpr double cached_bytes = 1 << 20;
/// Starting a row costs as much as streaming this many bytes.
constexpr double row_start_bytes = 256;
/// The bookkeeping of a message or a tile, as a share of the latency.
constexpr double message_overhead = 0.3;
/// Packing an operand costs as much as using it this many times.
constexpr double packed_operand_cost = 12;

/// When a rank gets to some point, in seconds and in statement instances.
struct Clock {
  double seconds = 0;
  double chain = 0;

  void wait_for(const Clock& other) {
    seconds = std::max(seconds, other.seconds);
    chain = std::max(chain, other.chain);
  }
};

class DryRun {
 public:
  DryRun(const Plan& plan, const Placement& placement, const Profile& profile, int ranks, const Machine& machine)
      : plan_(plan),
        placement_(placement),
        machine_(machine),
        geometry_(plan, placement),
        values_(geometry_.initial_values()),
        clocks_(ranks),
        buffers_(ranks),
        storage_(ranks),
        busiest_(plan.stages.size()),
        busy_(ranks) {
    cost_.ranks.resize(ranks);
    cost_.typical.assign(plan.stages.size(), values_);
    for (const Stage& stage : plan.stages) {
      work_.emplace_back(plan, stage, profile, machine);
      cost_.bytes_moved.emplace_back(stage.windows.size());
    }
    for (int rank = 0; rank < ranks; ++rank) {
      for (int v = 0; v < std::ssize(placement.homes); ++v) {
        std::optional<Region> held = placement.homes[v].home(rank);
        if (held) held = with_margins(*held, placement.homes[v], placement.margins[v]);
        cost_.ranks[rank].peak_bytes += held ? static_cast<double>(volume(*held)) * element_bytes(v) : 0;
        storage_[rank].push_back(std::move(held));
      }
    }
  }

  Cost run(double effort, double all_instances) {
    walk(plan_.steps, 1, effort / static_cast<double>(geometry_.ranks().size()));
    const Clock end = latest();
    // A small sample can miss most of the work, which must not make a plan look fast.
    const double missed = all_instances / std::max(1.0, cost_.sequential_instances);
    cost_.seconds = std::max(end.seconds, std::ranges::max(busy_)) * (missed > 1.25 ? missed : 1);
    cost_.longest_chain = std::max(end.chain, cost_.most(&Cost::Rank::instances));
    // The executor holds the buffers of two steps, so that one travels while the other is used.
    for (std::size_t rank = 0; rank < buffers_.size(); ++rank) cost_.ranks[rank].peak_bytes += 2 * buffers_[rank];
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

  /// Calls `visit(home, bytes)` for each other rank that is the home of a part of the region.
  template <class Visit>
  void for_each_other_home(int rank, int variable, const Region& region, const Visit& visit) {
    find_homes(placement_.homes[variable], region, shares_);
    for (const Share& share : shares_) {
      if (share.rank != rank) visit(share.rank, static_cast<double>(share.elements) * element_bytes(variable));
    }
  }

  /// Counts a message, which leaves after those that its sender has sent in this step, and gives its arrival.
  Clock send(int sender, Clock ready, int receiver, double bytes, double weight, double& moved) {
    cost_.ranks[receiver].bytes_received += weight * bytes;
    moved += weight * bytes;
    sending_[sender] += (message_overhead * machine_.latency) + (bytes / machine_.bandwidth / 2);
    ready.seconds += sending_[sender] + machine_.latency;
    return ready;
  }

  [[nodiscard]] double receiving_seconds(double bytes) const {
    return (message_overhead * machine_.latency) + (bytes / machine_.bandwidth / 2);
  }

  /// Takes a rank through its fetches and tiles, for the footprint that was located last.
  void work(int index, int rank, double weight, const std::vector<Clock>& started) {
    const Stage& stage = plan_.stages[index];
    Clock& clock = clocks_[rank];
    double exchanging = 0;
    double streamed = 0;
    double buffered = 0;
    for (std::size_t w = 0; w < stage.windows.size(); ++w) {
      const Window& window = stage.windows[w];
      const Footprint::Reach& reach = footprint_.windows[w];
      if (!reach.is_used) continue;
      const auto elements = static_cast<double>(volume(reach.box));
      const double bytes = elements * element_bytes(window.variable);
      const double rows = reach.box.empty() ? 1 : elements / static_cast<double>(reach.box.back().size());
      const double row_starts = std::min(rows * row_start_bytes, 8 * bytes);
      streamed += (bytes + row_starts) * (reach.is_written ? 2 : 1);
      const std::optional<Region>& held = storage_[rank][window.variable];
      if (window.reduction != Reduction::none || !held || !lies_within(reach.box, *held))
        buffered += bytes * (reach.is_written ? 3 : 1);
      if (!window.needs_values) continue;
      for_each_other_home(rank, window.variable, reach.box, [&](int home, double sent) {
        clock.wait_for(send(home, started[home], rank, sent, weight, cost_.bytes_moved[index][w]));
        exchanging += receiving_seconds(sent) + (sent / bytes * row_starts / machine_.memory_bandwidth);
      });
    }
    const StageWork::Amount amount = work_[index].of(geometry_, footprint_);
    if (amount.instances > 1.5 * busiest_[index]) {
      busiest_[index] = amount.instances;
      note_typical(index);
    }
    // A tile of a product packs its operands anew, so short tiles cost more.
    double packing = 1;
    for (const Span& side : footprint_.processors)
      packing += packed_operand_cost / static_cast<double>(side.block > 0 ? side.block : side.size());
    const double seconds = exchanging + (amount.tiles * message_overhead * machine_.latency) +
                           (2 * buffered / machine_.memory_bandwidth) +
                           std::max(amount.seconds * std::min(packing, 2.0),
                                    streamed > cached_bytes ? streamed / machine_.memory_bandwidth : 0);
    clock.seconds += seconds;
    clock.chain += amount.instances;
    busy_[rank] += weight * seconds;
    cost_.ranks[rank].instances += weight * amount.instances;
    cost_.sequential_instances += weight * amount.owned_instances;
    buffers_[rank] = std::max(buffers_[rank], buffered);
  }

  void note_typical(int index) {
    Vector values = footprint_.values;
    geometry_.for_each_tile(footprint_, values, [&] {
      if (work_[index].rating(values) > work_[index].rating(cost_.typical[index])) cost_.typical[index] = values;
    });
  }

  void step(int index, double weight) {
    const Stage& stage = plan_.stages[index];
    const std::vector<Clock> started = clocks_;
    std::vector<std::pair<int, Clock>> returns;
    std::vector<double> merging(clocks_.size());
    sending_.assign(clocks_.size(), 0);
    for (int worker = 0; worker < std::ssize(geometry_.ranks()); ++worker) {
      if (!geometry_.locate(index, values_, worker, footprint_)) continue;
      const int rank = geometry_.ranks()[worker];
      work(index, rank, weight, started);
      for (std::size_t w = 0; w < stage.windows.size() && stage.overlaps.empty(); ++w) {
        if (!footprint_.windows[w].is_written) continue;
        for_each_other_home(rank, stage.windows[w].variable, footprint_.windows[w].written, [&](int home, double sent) {
          returns.emplace_back(home, send(rank, clocks_[rank], home, sent, weight, cost_.bytes_moved[index][w]));
          merging[home] += 2 * receiving_seconds(sent);
        });
      }
    }
    for (std::size_t rank = 0; rank < clocks_.size(); ++rank) clocks_[rank].seconds += sending_[rank];
    for (const auto& [home, arrival] : returns) clocks_[home].wait_for(arrival);
    for (std::size_t rank = 0; rank < clocks_.size(); ++rank) {
      clocks_[rank].seconds += merging[rank];
      busy_[rank] += weight * (sending_[rank] + merging[rank]);
    }
  }

  const Plan& plan_;
  const Placement& placement_;
  const Machine& machine_;
  Geometry geometry_;
  Vector values_;
  std::vector<StageWork> work_;
  std::vector<Clock> clocks_;
  std::vector<double> buffers_;                              ///< the most bytes of one step
  std::vector<std::vector<std::optional<Region>>> storage_;  ///< by rank and variable
  std::vector<double> busiest_;
  std::vector<double> busy_;     ///< seconds, without waiting
  std::vector<double> sending_;  ///< seconds, in this step
  Footprint footprint_;
  std::vector<Share> shares_;
  Cost cost_;
};

}  // namespace

double Cost::most(double Rank::* figure) const {
  return std::ranges::max(ranks, {}, figure).*figure;
}

double Cost::in_shares(double instances) const {
  return sequential_instances > 0 ? instances / sequential_instances * static_cast<double>(ranks.size()) : 1;
}

Cost estimate(const Plan& plan, const Placement& placement, const Profile& profile, int ranks, const Machine& machine,
              double effort) {
  return DryRun(plan, placement, profile, ranks, machine).run(effort, profile.instances);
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
