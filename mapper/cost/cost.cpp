#include "mapper/cost/cost.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <numeric>

#include "mapper/cost/clocks.hpp"
#include "mapper/cost/constants.hpp"
#include "mapper/cost/step_price.hpp"
#include "mapper/schedule/step_rows.hpp"

namespace loopcast {
namespace {

/// On a grid whose cells hold several ranks, so many of a rank's partners stand for all.
constexpr int sampled_partners = 6;

/// Of the homes of one witness, and of those in one cell, so many are priced too.
constexpr std::size_t most_homes = 2;
/// Once the search for partners has narrowed this many boxes, one partner stands for all.
constexpr std::int64_t ample_narrowings = 20'000;

class Simulation {
 public:
  Simulation(const Plan& plan, const Placement& placement, const WorkEstimate& workload, const Machine& machine)
      : schedule_(plan),
        plan_(plan.lowered),
        machine_(machine),
        geometry_(plan_, placement),
        cells_(plan, geometry_, workload),
        pattern_(geometry_),
        network_(geometry_, machine),
        values_(geometry_.initial_values()),
        clocks_(geometry_, cells_),
        totals_(cells_.all().size()),
        is_put_off_(plan.stages.size()) {
    for (int stage = 0; stage < std::ssize(plan.stages); ++stage) {
      kernels_.emplace_back(plan, stage, geometry_, workload, machine);
      cost_.bytes_moved.emplace_back(plan_.stages[stage].footprints.size());
      cost_.collective_bytes.emplace_back(plan_.stages[stage].footprints.size());
    }
    for (const Cells::Cell& cell : cells_.all())
      cost_.ranks.push_back({.peak_bytes = holdings(cell.representative).bytes, .count = cell.workers});
  }

  Cost run(Precision precision, double all_instances, int ranks) {
    const auto cells = static_cast<double>(cells_.all().size());
    const double close_steps = cells_.are_single_ranks() ? (1e5 / cells) + 300 : 1e4 / cells;
    walk(plan_.steps, 1,
         (precision == Precision::close ? close_steps : (1500 / cells) + 16) / std::sqrt(plan_.grid.threads));

    finish_draining();
    const Clock end = clocks_.latest();
    cost_.seconds = end.seconds;
    for (std::size_t cell = 0; cell < totals_.size(); ++cell) {
      const Totals& totals = totals_[cell];
      cost_.seconds = std::max({cost_.seconds, totals.busy_seconds, totals.link_seconds});
      if (totals.actions > LoweredPlan::most_replayed_actions)
        cost_.bookkeeping_seconds = std::max(cost_.bookkeeping_seconds, totals.bookkeeping_seconds);
      // The executor holds the buffers of two steps, so that one travels while the other is used.
      const double buffers = (2 * totals.buffered_bytes) + totals.kept_bytes;
      cost_.ranks[cell].peak_bytes += buffers;
      cost_.buffer_bytes = std::max(cost_.buffer_bytes, buffers);
    }
    // A small sample can miss most of the work, which must not make a plan look fast.
    const double missed = all_instances / std::max(1.0, cost_.sequential_instances);
    cost_.seconds = (cost_.seconds * (missed > 1.25 ? missed : 1)) + cost_.bookkeeping_seconds;
    cost_.longest_chain = std::max(end.chain, cost_.most(&Cost::Rank::instances));
    for (const KernelTime& kernel : kernels_) cost_.typical.push_back(kernel.typical());
    cost_.rank_count = ranks;
    if (ranks > geometry_.workers()) cost_.ranks.push_back({.count = ranks - geometry_.workers()});
    return cost_;
  }

 private:
  /// Of a cell's representative, over all steps.
  struct Totals {
    double busy_seconds = 0;
    double bookkeeping_seconds = 0;
    double link_seconds = 0;
    double kept_bytes = 0;
    double actions = 0;
    double buffered_bytes = 0;  ///< the most of one step, on any rank of the cell
  };

  /// A worker that is priced in the current step.
  struct Witness {
    int worker = 0;
    double weight = 0;    ///< the workers that it stands for in sums over all ranks
    CoordinateBox box{};  ///< the workers whose clocks it sets
    StepPrice price{};
    Clock done{};  ///< with its kernel
  };

  /// Pipelines in different lines of the grid, whose steps follow each other in one loop but run at the same time.
  struct SideBySide {
    int grid_dim = -1;
    int coordinate = 0;  ///< of the steps
    double steps = 0;    ///< of each
  };

  void finish_draining() { clocks_.advance_all(std::exchange(drain_, {})); }

  const Holdings& holdings(int worker) {
    const auto [entry, is_new] = holdings_.try_emplace(worker);
    if (is_new) entry->second = holdings_of(plan_, geometry_.placement(), geometry_.rank_of(worker));
    return entry->second;
  }

  static int loop_depth(const LoweredNode& node) {
    int depth = 0;
    for (const LoweredNode& inner : node.body) depth = std::max(depth, loop_depth(inner));
    return node.stage >= 0 ? 0 : depth + 1;
  }

  /// Each step stands for `weight` like it. About `steps` are taken.
  void walk(const std::vector<LoweredNode>& nodes, double weight, double steps) {
    for (const LoweredNode& node : nodes) {
      if (node.stage >= 0) {
        step(node.stage, weight);
      } else {
        loop(node, weight, steps / static_cast<double>(nodes.size()));
      }
    }
  }

  /// Narrows the range of pipelines that run side by side to the steps of the first.
  SideBySide side_by_side(const LoweredNode& node, Interval& range) {
    if (node.lag == 0) return {};
    const int stage = node.body[0].stage;
    const int g = grid_dim_along(schedule_, schedule_.stages[stage].rows.back());
    if (g < 0 || plan_.grid.parts[g] == 1 || plan_.stages[stage].flow[g] != 0) return {};
    const double steps = static_cast<double>(range.size()) / plan_.grid.parts[g];
    range.hi = range.lo + static_cast<std::int64_t>(std::ceil(steps));
    return {g, node.coordinate, steps};
  }

  /// Turns to the current step, as the line of this worker has it.
  void turn_to_step_of(int stage, int worker) {
    const auto [g, coordinate, steps] = side_by_side_;
    if (g < 0 || plan_.stages[stage].kind != LoweredStage::Kind::pipeline) return;
    Vector values = values_;
    values[plan_.step_position(coordinate)] += std::llround(steps * geometry_.coordinate(worker, g));
    pattern_.turn_to_step(stage, values);
  }

  void loop(const LoweredNode& node, double weight, double steps) {
    Interval range;
    if (!plan_.formulas[node.range].evaluate(values_.data(), &range)) return;
    side_by_side_ = side_by_side(node, range);
    range.hi += node.lag;
    // A pipeline drains while the next one in the same direction fills.
    if (node.lag > 0 && plan_.stages[node.body[0].stage].flow != drain_flow_) finish_draining();
    if (node.lag > 0) {
      drain_ = {};
      drain_flow_ = plan_.stages[node.body.back().stage].flow;
    }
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
      const Clock before = clocks_.latest();
      busiest_ = {};
      iterate(first + 1, weight * length / 2);
      const Clock after = clocks_.latest();
      clocks_.advance_all(
          {(after.seconds - before.seconds) * (length - 2), (after.chain - before.chain) * (length - 2)});
      if (node.lag == 0) continue;
      // While a pipeline drains, the latest clock is that of its head, which stands still.
      drain_.seconds += std::max(0.0, busiest_.seconds - (after.seconds - before.seconds)) * length;
      drain_.chain += std::max(0.0, busiest_.chain - (after.chain - before.chain)) * length;
    }
  }

  [[nodiscard]] Witness alone(int worker, double weight) const {
    return {worker, weight, box_along(geometry_, worker, 0)};
  }

  /// Adds one of the cell's workers that have work: the one in their middle, or else one by lot.
  void call_worker_of(const Cells::Cell& cell, int stage) {
    PartnerSearch& search = pattern_.search();
    CoordinateBox active = cell.box;
    const int beside = plan_.stages[stage].kind == LoweredStage::Kind::pipeline ? side_by_side_.grid_dim : -1;
    if (beside >= 0) active[beside] = box_along(geometry_, cell.representative, 0)[beside];
    turn_to_step_of(stage, cell.representative);
    std::int64_t workers = search.has_work() ? search.narrow({}, active) : 0;
    if (workers == 0) return;
    if (beside >= 0) {
      active[beside] = cell.box[beside];
      workers *= active[beside].size();
    }
    int middle = 0;
    for (int g = 0; g < plan_.grid_dims(); ++g)
      middle = geometry_.moved(middle, g, static_cast<int>(std::midpoint(active[g].lo, active[g].hi)));
    // The box around a diagonal wavefront, or around cyclic blocks that wrap round, has many idle workers.
    const auto flows = plan_.grid_dims() - std::ranges::count(plan_.stages[stage].flow, 0);
    if (plan_.grid.block == 0 && flows <= 1) {
      // The workers at the edge of the work have only a part of a block, and those at a pivot wait for no one.
      for (int g = 0; g < plan_.grid_dims() && flows == 0; ++g) {
        if (active[g].size() < 2) continue;
        const Interval inner{active[g].lo + (active[g].lo > cell.box[g].lo ? 1 : 0),
                             active[g].hi - (active[g].hi < cell.box[g].hi ? 1 : 0)};
        if (!inner.empty()) active[g] = inner;
        middle = geometry_.moved(middle, g, static_cast<int>(std::midpoint(active[g].lo, active[g].hi)));
      }
      return witnesses_.push_back({middle, static_cast<double>(workers), active});
    }
    search.find({.within = active, .most = 1},
                [&](int worker, double weight) { witnesses_.push_back({worker, weight, active}); });
  }

  /// The representatives come first. Where those stand for several ranks, each cell adds one that has work, since a
  /// narrow wavefront would pass between the representatives.
  void call_witnesses(int stage) {
    witnesses_.clear();
    for (const Cells::Cell& cell : cells_.all())
      witnesses_.push_back(alone(cell.representative, cell.workers == 1 ? 1 : 0));
    for (const Cells::Cell& cell : cells_.all()) {
      if (cell.workers > 1) call_worker_of(cell, stage);
    }
    for (Witness& witness : witnesses_) price(stage, witness);
    if (cells_.are_single_ranks()) return;
    // A home that serves many, such as the owner of a panel, may have no work itself.
    std::vector<int> called(cells_.all().size());
    for (std::size_t k = 0, count = witnesses_.size(); k < count; ++k) {
      for (const auto list : {&StepPrice::awaited, &StepPrice::returned}) {
        const std::vector<StepPrice::Arrival> arrivals = witnesses_[k].price.*list;
        for (std::size_t n = 0; n < std::min(arrivals.size(), most_homes); ++n) {
          const int home = geometry_.worker_of(arrivals[n].rank);
          if (std::ranges::count(witnesses_, home, &Witness::worker) == 0 &&
              std::cmp_less(called[cells_.of_worker(home)]++, most_homes))
            price(stage, witnesses_.emplace_back(alone(home, 0)));
        }
      }
    }
  }

  void price(int stage, Witness& witness) {
    turn_to_step_of(stage, witness.worker);
    pattern_.turn_to_rank(geometry_.rank_of(witness.worker));
    witness.price = price_step(pattern_, geometry_, stage, witness.worker, kernels_[stage], holdings(witness.worker),
                               machine_, network_, weight_);
    for (int w = 0; w < std::ssize(witness.price.bytes_moved); ++w) {
      const double bytes = weight_ * witness.weight * witness.price.bytes_moved[w];
      cost_.bytes_moved[stage][w] += bytes;
      if (pattern_.subcomm(w) != 0) cost_.collective_bytes[stage][w] += bytes;
    }
    cost_.computing_seconds += weight_ * witness.weight * witness.price.kernel.seconds;
    cost_.sequential_instances += weight_ * witness.weight * witness.price.kernel.work.owned_instances;
  }

  /// A kernel starts when its messages have arrived, and a step ends when the returns have.
  void advance_clocks(int stage) {
    const auto clock_of = [&](int rank) { return clocks_.of(geometry_.worker_of(rank)); };
    std::vector<Clock> sent(cells_.all().size());
    for (const Witness& sender : witnesses_) {
      for (const auto& [rank, seconds] : sender.price.sent)
        sent[cells_.of_rank(rank)].wait_for(clocks_.of(sender.worker), seconds);
    }
    for (Witness& witness : witnesses_) {
      const StepPrice& price = witness.price;
      witness.done = clocks_.of(witness.worker);
      // Only a sender knows how long its queue is. A cell of several ranks has one at the end of it.
      const int cell = cells_.of_worker(witness.worker);
      const bool is_single = cells_.all()[cell].workers == 1;
      Clock arrival = is_single ? sent[cell] : Clock{};
      for (const auto& [rank, seconds] : price.awaited) {
        arrival.wait_for(clock_of(rank), seconds);
        const auto sender =
            is_single ? witnesses_.end() : std::ranges::find(witnesses_, geometry_.worker_of(rank), &Witness::worker);
        if (sender != witnesses_.end() && !sender->price.sent.empty())
          arrival.wait_for(clock_of(rank), sender->price.sent.back().seconds);
      }
      // The clocks count the stage's last kernel in full, but some of it runs while these messages travel.
      witness.done.wait_for(arrival, is_put_off_[stage] ? -price.overlap * price.kernel.seconds : 0);
      witness.done.seconds += price.receiving_seconds + price.kernel.seconds;
      witness.done.chain += price.kernel.chain;
    }
    for (const Witness& witness : witnesses_) {
      clocks_.hold(witness.worker, witness.box,
                   {witness.done.seconds + witness.price.sending_seconds, witness.done.chain});
      for (const auto& [rank, seconds] : witness.price.returned) {
        const int home = geometry_.worker_of(rank);
        clocks_.hold(home, box_along(geometry_, home, 0), {witness.done.seconds + seconds, witness.done.chain});
      }
    }
    // A worker may be a witness twice, so all ends are found before any is entered.
    for (Witness& witness : witnesses_) witness.done = clocks_.of(witness.worker);
    for (const Witness& witness : witnesses_) {
      if (witness.price.merging_seconds > 0)
        clocks_.hold(witness.worker, witness.box,
                     {witness.done.seconds + witness.price.merging_seconds, witness.done.chain});
    }
  }

  void step(int stage, double weight) {
    weight_ = weight;
    const int sample = pattern_.search().narrowings() < ample_narrowings ? sampled_partners : 1;
    pattern_.sample_partners(cells_.are_single_ranks() ? geometry_.workers() : sample);
    pattern_.turn_to_step(stage, values_);
    if (CoordinateBox active = box_along(geometry_, 0, ~0U); network_.has_hosts() && pattern_.search().has_work()) {
      pattern_.search().narrow({}, active);
      network_.turn_to(active);
    }
    call_witnesses(stage);
    const LoweredStage& lowered = plan_.stages[stage];
    if (lowered.kind != LoweredStage::Kind::pipeline && std::ranges::any_of(lowered.instructions, &Instruction::along))
      finish_draining();
    advance_clocks(stage);
    const auto is_urgent = [](const Witness& witness) { return !witness.price.returned.empty(); };
    if (std::ranges::any_of(witnesses_, is_urgent)) is_put_off_.assign(is_put_off_.size(), false);
    is_put_off_[stage] = true;
    Clock longest;
    for (const Witness& witness : witnesses_) {
      longest.wait_for({witness.price.receiving_seconds + witness.price.kernel.seconds + witness.price.sending_seconds,
                        witness.price.kernel.chain});
      double& buffered = totals_[cells_.of_worker(witness.worker)].buffered_bytes;
      buffered = std::max(buffered, witness.price.kernel.buffered_bytes);
    }
    busiest_ = {busiest_.seconds + longest.seconds, busiest_.chain + longest.chain};
    const int other_lines = lowered.kind == LoweredStage::Kind::pipeline && side_by_side_.grid_dim >= 0
                                ? plan_.grid.parts[side_by_side_.grid_dim] - 1
                                : 0;
    const double passed_over =
        other_lines * static_cast<double>(lowered.footprints.size()) * model::idle_footprint_seconds;
    for (std::size_t cell = 0; cell < totals_.size(); ++cell) {
      const StepPrice& price = witnesses_[cell].price;
      totals_[cell].busy_seconds +=
          weight * (price.receiving_seconds + price.kernel.seconds + price.sending_seconds + price.merging_seconds);
      totals_[cell].busy_seconds -= (weight - 1) * price.kept_seconds;
      totals_[cell].bookkeeping_seconds += weight * (price.bookkeeping_seconds + passed_over);
      totals_[cell].link_seconds += pattern_.is_later_step() ? weight * price.link_seconds : 0;
      totals_[cell].kept_bytes += price.kept_bytes;
      totals_[cell].actions += weight * price.actions;
      cost_.ranks[cell].instances += weight * price.kernel.work.instances;
      cost_.ranks[cell].bytes_received += weight * price.bytes_received;
    }
  }

  const Schedule& schedule_;
  const LoweredPlan& plan_;
  const Machine& machine_;
  Geometry geometry_;
  Cells cells_;
  CommunicationPattern pattern_;
  Network network_;
  Vector values_;
  std::vector<KernelTime> kernels_;   ///< by stage
  std::map<int, Holdings> holdings_;  ///< by worker
  Clocks clocks_;
  std::vector<Totals> totals_;    ///< by cell
  std::vector<bool> is_put_off_;  ///< by stage: no step has had to run all waiting tiles since its last
  Clock busiest_;                 ///< the sum of the longest work of each step, in an iteration that gives a pace
  Clock drain_;                   ///< of the last pipeline, which the clocks do not show yet
  std::vector<int> drain_flow_;
  SideBySide side_by_side_;
  Cost cost_;

  // The current step.
  double weight_ = 1;
  std::vector<Witness> witnesses_;
};

}  // namespace

double Cost::most(double Rank::* figure) const {
  return std::ranges::max(ranks, {}, figure).*figure;
}

double Cost::in_shares(double instances) const {
  // A sample may miss the busiest rank, but none has less than the mean.
  return sequential_instances > 0 ? std::max(1.0, instances / sequential_instances * rank_count) : 1;
}

Cost estimate(const Plan& plan, const Placement& placement, const WorkEstimate& workload, int ranks,
              const Machine& machine, Precision precision) {
  return Simulation(plan, placement, workload, machine).run(precision, workload.instances, ranks);
}

double bandwidth_for_all(const Machine& machine, int ranks) {
  if (machine.ranks_per_host == 0 || ranks <= machine.ranks_per_host) return machine.bandwidth;
  const double leaving = 1 - (static_cast<double>(machine.ranks_per_host) / ranks);
  return std::min(machine.bandwidth, machine.network_bandwidth / machine.ranks_per_host / leaving);
}

double moving_seconds(const Distribution& from, const Distribution& to, std::size_t element_size, int ranks,
                      const Machine& machine) {
  // An odd stride does not fall in step with a grid.
  const int stride = ranks / 64 | 1;
  std::vector<int> sample{from.first_rank, to.first_rank, ranks - 1};
  for (std::int64_t rank = 0; rank < ranks; rank += stride) sample.push_back(static_cast<int>(rank));
  double longest = 0;
  for (const int rank : sample) {
    const std::optional<Region> before = from.home(rank);
    const std::optional<Region> after = to.home(rank);
    const std::int64_t kept = before && after ? overlap(*before, *after) : 0;
    const std::int64_t moved = std::max(before ? volume(*before) : 0, after ? volume(*after) : 0) - kept;
    if (moved == 0) continue;
    const double per_byte = (static_cast<double>(moved) / bandwidth_for_all(machine, ranks)) +
                            (2 * static_cast<double>(kept + moved) / machine.memory_bandwidth);
    longest = std::max(longest, (4 * machine.latency) + (per_byte * static_cast<double>(element_size)));
  }
  return longest;
}

}  // namespace loopcast
