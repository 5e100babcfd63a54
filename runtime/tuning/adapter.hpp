#pragma once

// Choice by measurement: which plan, block size and block boundaries a repeated call gets.
//
// Calls are timed in epochs of about 50 ms. At the end of each, the ranks reduce their times, and come to the same
// verdict. Every change is a trial: it runs for three epochs, and is undone unless the calls of all nests together
// became faster. So the cost of moving arrays between nests counts, and noise cannot make a change last.
//
// The adapter has no clock and does not communicate. It wants the times of all ranks only when it is about to move
// boundaries, since then it makes tables of that size anyway.

#include <functional>
#include <list>
#include <span>

#include "runtime/tuning/journal.hpp"
#include "runtime/tuning/tuning_state.hpp"

namespace loopcast {

class Adapter {
 public:
  struct Policy {
    double tuning_share = 0;  ///< of the time in calls, what trials of other plans may waste
    bool rebalances = false;
  };
  using Remember = std::function<void(const PlanSummary&, const Variant&)>;

  static constexpr std::size_t most_tunings = 32;

  /// `remember` hears of each search that has ended.
  Adapter(int ranks, Policy policy, Journal& journal, Remember remember);

  [[nodiscard]] bool is_on() const { return policy_.tuning_share > 0 || policy_.rebalances; }
  [[nodiscard]] bool tunes() const { return policy_.tuning_share > 0; }
  [[nodiscard]] bool knows(std::uint64_t tuning) const;
  [[nodiscard]] const Variant& variant_for(std::uint64_t tuning) const;
  /// Whether that has changed since the last call.
  [[nodiscard]] bool has_new_variant(std::uint64_t tuning) const;
  /// Takes over the result of an earlier search.
  void adopt(std::uint64_t tuning, Variant variant);
  /// Undoes the trial that is under way. Returns false if there is none.
  bool give_up(const std::string& cause);

  /// Notes a call that has run. Returns true if it ends an epoch; then the next three must follow in turn.
  bool record(std::uint64_t tuning, const std::shared_ptr<const PlanSummary>& summary, const Timing& timing);
  /// This rank's times, each of which the caller replaces by the greatest of all ranks.
  std::span<std::int64_t> times(int grid_position);
  /// Figures that the caller replaces by their sums over all ranks. As a rule there are none.
  std::span<std::int64_t> speeds();
  /// If it gives a figure, as it does on all ranks or on none, `move_boundaries` must follow.
  std::optional<std::int64_t> review();
  /// Takes that figure of each rank, and each rank's grid position.
  void move_boundaries(std::span<const std::int64_t> all, std::span<const int> grid_positions);

 private:
  /// Of each recurring call that was called in an epoch. The time of all calls comes before them.
  enum Time : std::uint8_t { planning, running, slowest, less_quickest, times_per_tuning };

  struct Trial {
    std::vector<std::pair<TuningState*, Variant>> undo;  ///< the first recurring call is the one that it is about
    std::string incumbent;
    bool moves_boundaries = false;
    bool is_rematch = false;
    int idle_epochs = 0;
  };

  TuningState& tuning_of(std::uint64_t id);
  [[nodiscard]] bool is_on_trial(std::uint64_t id) const;
  /// Whether the ranks' times differ so much that it is worth asking what other boundaries would gain.
  [[nodiscard]] bool may_be_uneven(const TuningState& tuning, const std::int64_t* times) const;
  [[nodiscard]] double longest_busy(const TuningState& tuning, const std::int64_t* times) const;
  void watch_balance(TuningState& tuning, int slowest_position, double gain);
  TuningState* due_for_boundaries();
  bool try_boundaries(TuningState& uneven, std::span<const double> busy);
  void try_plan();
  void begin_trial(Trial trial);
  void judge(Trial& trial);
  void end_trial(bool is_kept, const std::string& reason);
  void restart_timing();

  Policy policy_;
  Journal& journal_;
  Remember remember_;
  std::list<TuningState> tunings_;  ///< the one called last comes first
  std::optional<Trial> trial_;
  std::uint64_t generation_ = 1;  ///< rises whenever a variant changes

  double expected_seconds_ = 0;  ///< of the epoch so far, by figures that all ranks share
  double own_seconds_ = 0;       ///< of the epoch so far, on this rank
  double all_seconds_ = 0;
  double wasted_seconds_ = 0;
  bool is_tuning_ = false;  ///< from the start of a plan's trial until the calls have settled again
  int ranks_;
  int grid_position_ = 0;
  std::vector<std::int64_t> times_;
  std::vector<std::int64_t> speeds_;
};

}  // namespace loopcast
