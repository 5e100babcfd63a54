#include "runtime/tuning/adapter.hpp"

#include <fmt/ranges.h>

#include <cmath>

#include "runtime/tuning/search.hpp"
#include "support/lasting.hpp"

namespace loopcast {
namespace {

constexpr double epoch_seconds = 0.05;
constexpr double shortest_call = 1e-6;
constexpr double fading = 0.8;
constexpr double nanosecond = 1e-9;
/// Sums over the ranks are in whole numbers of this, so that all ranks get the same.
constexpr double speed_unit = 1e-6;

constexpr std::int64_t least_calls_to_tune = 8;
/// A plan that came from the cache has not shown what planning costs.
constexpr double least_planning_seconds = 0.2;
/// A trial must bring the time below this share, and ends at once above that one.
constexpr double winning_ratio = 0.97;
constexpr double hopeless_ratio = 1.3;
constexpr int most_idle_epochs = 40;
/// Of the time of a call, what better boundaries must promise.
constexpr double least_gain = 0.1;
/// The same, on the way back to even blocks.
constexpr double least_gain_back = 0.04;
constexpr int most_hysteresis = 1000;
constexpr std::int64_t calm_per_hysteresis = 50;

bool has_same_grid(const PlanSummary& first, const PlanSummary& second) {
  const auto parts = [](const auto& along) { return along.size(); };
  return first.first_position == second.first_position && first.strides == second.strides &&
         std::ranges::equal(first.variant.shares, second.variant.shares, {}, parts, parts);
}

/// Whether the slowest block is one that an earlier move has lengthened.
bool goes_back(const PlanSummary& summary, const TuningState::Streak& streak) {
  const BlockShares& shares = summary.variant.shares;
  for (int g = 0; g < std::ssize(shares); ++g) {
    const int c = (streak.dims >> g & 1U) == 0 ? -1 : coordinate_of(summary, streak.slowest, g);
    if (c >= 0 && shares[g][c] > even_share + (even_share / 50)) return true;
  }
  return false;
}

/// Whether so much of each call is worth other boundaries.
bool is_worth_moving(const TuningState& tuning, const TuningState::Streak& streak, double gain) {
  return gain > (goes_back(*tuning.summary, streak) ? least_gain_back : least_gain) * tuning.recent.least();
}

double seconds_of(std::int64_t nanoseconds) {
  return static_cast<double>(nanoseconds) * nanosecond;
}

std::string percentages(const std::vector<std::int64_t>& shares) {
  std::vector<std::string> words;
  for (const std::int64_t share : shares) words.push_back(fmt::format("{}%", 100 * share / even_share));
  return fmt::format("{}", fmt::join(words, ", "));
}

}  // namespace

Adapter::Adapter(int ranks, Policy policy, Journal& journal, Remember remember)
    : policy_(policy), journal_(journal), remember_(std::move(remember)), ranks_(ranks) {
  times_.reserve(1 + (most_tunings * times_per_tuning));
  speeds_.reserve(2 * most_tunings);
}

bool Adapter::knows(std::uint64_t tuning) const {
  return std::ranges::find(tunings_, tuning, &TuningState::id) != tunings_.end();
}

const Variant& Adapter::variant_for(std::uint64_t tuning) const {
  static const Variant& open = lasting(Variant{});
  const auto known = std::ranges::find(tunings_, tuning, &TuningState::id);
  return known == tunings_.end() ? open : known->variant;
}

bool Adapter::has_new_variant(std::uint64_t tuning) const {
  const auto known = std::ranges::find(tunings_, tuning, &TuningState::id);
  return known != tunings_.end() && known->variant != known->last_variant;
}

bool Adapter::is_on_trial(std::uint64_t id) const {
  return trial_ && std::ranges::any_of(trial_->undo, [&](const auto& entry) { return entry.first->id == id; });
}

TuningState& Adapter::tuning_of(std::uint64_t id) {
  auto known = std::ranges::find(tunings_, id, &TuningState::id);
  if (known == tunings_.end()) {
    if (tunings_.size() == most_tunings) {
      if (is_on_trial(tunings_.back().id)) give_up("it is no longer called");
      tunings_.pop_back();
    }
    known = tunings_.insert(tunings_.end(), {id});
  }
  tunings_.splice(tunings_.begin(), tunings_, known);
  return tunings_.front();
}

void Adapter::adopt(std::uint64_t tuning, Variant variant) {
  TuningState& adopter = tuning_of(tuning);
  adopter.variant = std::move(variant);
  adopter.search.is_over = true;
}

bool Adapter::give_up(const std::string& cause) {
  if (!trial_) return false;
  end_trial(false, cause);
  return true;
}

bool Adapter::record(std::uint64_t id, const std::shared_ptr<const PlanSummary>& summary, const Timing& timing) {
  TuningState& tuning = tuning_of(id);
  // The first call of a plan moves arrays and touches fresh memory, and so may that of any nest after a change.
  const bool is_timed = tuning.generation == generation_ && timing.planning == 0;
  tuning.generation = generation_;
  tuning.summary = summary;
  tuning.last_variant = tuning.variant;
  ++tuning.calls;
  ++tuning.epoch.calls;
  tuning.epoch.timed.planning += timing.planning;
  if (is_timed) {
    ++tuning.epoch.timed_calls;
    tuning.epoch.timed.running += timing.running;
    tuning.epoch.timed.busy += timing.busy;
  }
  own_seconds_ += timing.planning + timing.running;
  const double known = tuning.recent.empty() ? tuning.baseline : tuning.recent.least();
  // Until a recurring call has been timed, its prediction may be far too low.
  const double guess = std::max(summary->predicted_seconds, epoch_seconds / 4);
  expected_seconds_ += std::max(shortest_call, known > 0 ? known : guess);
  if (is_on_trial(id) && (summary->variant.candidate != tuning.variant.candidate ||
                          summary->variant.doublings != tuning.variant.doublings))
    give_up("the other plan cannot be had");
  return expected_seconds_ >= epoch_seconds;
}

std::span<std::int64_t> Adapter::times(int grid_position) {
  const auto whole = [](double seconds) -> std::int64_t { return std::llround(seconds / nanosecond); };
  grid_position_ = grid_position;
  times_.assign(1, whole(own_seconds_));
  for (const TuningState& tuning : tunings_) {
    if (tuning.epoch.calls == 0) continue;
    const Timing& timed = tuning.epoch.timed;
    // The greatest of these tells who is slowest too.
    const std::int64_t busy = std::min(whole(timed.busy), (INT64_MAX / ranks_) - 1);
    times_.insert(times_.end(), {whole(timed.planning), whole(timed.running), (busy * ranks_) + grid_position, -busy});
  }
  return times_;
}

double Adapter::longest_busy(const TuningState& tuning, const std::int64_t* times) const {
  return seconds_of(times[slowest] / ranks_) / tuning.epoch.timed_calls;
}

bool Adapter::may_be_uneven(const TuningState& tuning, const std::int64_t* times) const {
  return policy_.rebalances && tuning.epoch.timed_calls > 0 && !tuning.summary->has_views &&
         !tuning.summary->variant.shares.empty() &&
         seconds_of((times[slowest] / ranks_) + times[less_quickest]) > least_gain_back * seconds_of(times[running]);
}

std::span<std::int64_t> Adapter::speeds() {
  speeds_.clear();
  const std::int64_t* times = times_.data() + 1;
  for (const TuningState& tuning : tunings_) {
    if (tuning.epoch.calls == 0) continue;
    if (may_be_uneven(tuning, times)) {
      const auto [share, speed] =
          share_and_speed(*tuning.summary, grid_position_, tuning.epoch.timed.busy / tuning.epoch.timed_calls,
                          longest_busy(tuning, times));
      speeds_.insert(speeds_.end(), {std::llround(share / speed_unit), std::llround(speed / speed_unit)});
    }
    times += times_per_tuning;
  }
  return speeds_;
}

std::optional<std::int64_t> Adapter::review() {
  double usual_seconds = 0;
  bool is_all_timed = true;
  const std::int64_t* times = times_.data() + 1;
  const std::int64_t* sums = speeds_.data();
  for (TuningState& tuning : tunings_) {
    const TuningState::Epoch epoch = tuning.epoch;
    tuning.frequency = (fading * tuning.frequency) + epoch.calls;
    if (epoch.calls > 0) {
      tuning.planning_seconds = std::max(tuning.planning_seconds, seconds_of(times[planning]));
      usual_seconds +=
          tuning.baseline > 0 ? epoch.calls * tuning.baseline : seconds_of(times[planning] + times[running]);
      is_all_timed = is_all_timed && epoch.timed_calls == epoch.calls;
    }
    tuning.was_just_timed = epoch.timed_calls > 0;
    if (tuning.was_just_timed) {
      tuning.recent.add(seconds_of(times[running]) / epoch.timed_calls);
      if (!trial_) tuning.record = std::min(tuning.record, tuning.recent.least());
      double gain = 0;
      if (may_be_uneven(tuning, times)) {
        gain = longest_busy(tuning, times) * (1 - (static_cast<double>(sums[0]) / static_cast<double>(sums[1])));
        sums += 2;
      }
      watch_balance(tuning, static_cast<int>(times[slowest] % ranks_), gain);
    }
    times += epoch.calls > 0 ? times_per_tuning : 0;
    tuning.epoch = {};
  }
  all_seconds_ += seconds_of(times_[0]);
  if (is_tuning_) wasted_seconds_ += std::max(0.0, seconds_of(times_[0]) - usual_seconds);
  is_tuning_ = is_tuning_ && (trial_ || !is_all_timed);
  expected_seconds_ = own_seconds_ = 0;
  if (trial_) {
    judge(*trial_);
  } else if (const TuningState* uneven = due_for_boundaries()) {
    return std::llround(uneven->streak.own_busy / uneven->streak.epochs / nanosecond);
  } else {
    try_plan();
  }
  return std::nullopt;
}

void Adapter::watch_balance(TuningState& tuning, int slowest_position, double gain) {
  const PlanSummary& summary = *tuning.summary;
  TuningState::Streak& streak = tuning.streak;
  const TuningState::Streak fresh{slowest_position, (1U << summary.variant.shares.size()) - 1};
  if (!is_worth_moving(tuning, fresh, gain)) {
    streak = {};
    if (++tuning.calm_epochs % (calm_per_hysteresis * tuning.hysteresis) == 0)
      tuning.hysteresis = std::max(TuningState::least_hysteresis, tuning.hysteresis / 2);
    return;
  }
  for (int g = 0; g < std::ssize(summary.variant.shares); ++g) {
    if (coordinate_of(summary, slowest_position, g) != coordinate_of(summary, streak.slowest, g))
      streak.dims &= ~(1U << g);
  }
  const bool has_worsened = streak.cleared_at > 0 && gain > 1.5 * streak.cleared_gain;
  if (streak.epochs == 0 || (streak.dims & fresh.dims) == 0 || has_worsened) streak = fresh;
  streak.gain = gain;
  ++streak.epochs;
  streak.lost_seconds += gain * tuning.epoch.timed_calls;
  streak.own_busy += tuning.epoch.timed.busy / tuning.epoch.timed_calls;
}

TuningState* Adapter::due_for_boundaries() {
  // An imbalance is taken to last as long again as it has, so the move must cost less than what has been lost.
  const auto is_due = [](const TuningState& tuning) {
    const TuningState::Streak& streak = tuning.streak;
    return tuning.was_just_timed &&
           streak.epochs >= (goes_back(*tuning.summary, streak) ? TuningState::least_hysteresis : tuning.hysteresis) &&
           streak.epochs >= 2 * streak.cleared_at && tuning.recent.is_full() &&
           streak.lost_seconds > tuning.summary->moving_seconds;
  };
  const auto due = std::ranges::find_if(tunings_, is_due);
  return due == tunings_.end() ? nullptr : &*due;
}

void Adapter::move_boundaries(std::span<const std::int64_t> all, std::span<const int> grid_positions) {
  std::vector<double> busy(all.size());
  for (std::size_t rank = 0; rank < all.size(); ++rank) busy[grid_positions[rank]] = seconds_of(all[rank]);
  TuningState& uneven = *due_for_boundaries();
  if (try_boundaries(uneven, busy)) return;
  // One slow rank in each of two rows and columns, say, is no fault of any boundary.
  uneven.streak.cleared_at = uneven.streak.epochs;
  uneven.streak.cleared_gain = uneven.streak.gain;
  try_plan();
}

bool Adapter::try_boundaries(TuningState& uneven, std::span<const double> busy) {
  const PlanSummary& summary = *uneven.summary;
  const TuningState::Streak& streak = uneven.streak;
  const Imbalance imbalance = find_imbalance(summary, busy);
  if (!is_worth_moving(uneven, streak, imbalance.gain)) return false;
  BlockShares shares = balanced_shares(summary, busy, imbalance.grid_dim);
  // Outdated boundaries are worse than even ones, so the way back needs no hysteresis. But it ends there.
  std::vector<std::int64_t>& moved = shares[imbalance.grid_dim];
  if (streak.epochs < uneven.hysteresis && moved[imbalance.slowest] < even_share) std::ranges::fill(moved, even_share);
  journal_.note(
      {summary.nest, fmt::format("tries blocks of {} of an even share", percentages(moved)),
       fmt::format(
           "block {} along dimension {} of the grid has cost {:.3g} s of waiting, and the move takes about {:.3g} s",
           imbalance.slowest, imbalance.grid_dim, streak.lost_seconds, summary.moving_seconds)});

  // Other nests on the same grid get the same boundaries, or else their arrays would move at every call.
  Trial trial{{{&uneven, incumbent_of(uneven)}}, "its earlier blocks", true};
  for (TuningState& tuning : tunings_) {
    if (&tuning != &uneven && !tuning.recent.empty() && !tuning.summary->has_views &&
        has_same_grid(*tuning.summary, summary))
      trial.undo.emplace_back(&tuning, incumbent_of(tuning));
  }
  for (const auto& [tuning, before] : trial.undo) {
    tuning->variant = {before.candidate, before.doublings, are_even(shares) ? BlockShares{} : shares};
    tuning->hysteresis = std::min(most_hysteresis, 2 * tuning->hysteresis);
    tuning->calm_epochs = 0;
  }
  begin_trial(std::move(trial));
  return true;
}

void Adapter::try_plan() {
  const auto claim = [](const TuningState& tuning) {
    const bool is_ready = !tuning.search.is_over && tuning.calls >= least_calls_to_tune && tuning.recent.is_full() &&
                          tuning.was_just_timed;
    return is_ready ? tuning.frequency * tuning.recent.least() : 0;
  };
  TuningState& tuning = *std::ranges::max_element(tunings_, {}, claim);
  if (!tunes() || claim(tuning) == 0) return;
  const double spare = (policy_.tuning_share * all_seconds_) - wasted_seconds_;
  const double planning_seconds = std::max(least_planning_seconds, tuning.planning_seconds);
  if (spare < planning_seconds) return;
  const std::optional<Proposal> proposal = next_proposal(tuning);
  if (!proposal) {
    tuning.search.is_over = true;
    if (tuning.search.trials == 0)
      return journal_.note({tuning.summary->nest, "settles on " + tuning.summary->form, "no other plan comes close"});
    journal_.note({tuning.summary->nest, "settles on " + tuning.summary->form,
                   fmt::format("it is the fastest of {} plans", tuning.search.trials + 1)});
    return remember_(*tuning.summary, {tuning.summary->variant.candidate, tuning.summary->variant.doublings});
  }
  // Arrays move there and back, and a slow plan runs for two epochs.
  const double epoch = std::max(epoch_seconds, tuning.recent.least());
  if (spare < planning_seconds + (2 * tuning.summary->moving_seconds) + (2 * epoch * (proposal->slowdown - 1))) return;
  mark_as_tried(tuning, *proposal);
  Trial trial{{{&tuning, incumbent_of(tuning)}}, tuning.summary->form, false, proposal->is_rematch};
  tuning.variant = proposal->variant;
  tuning.variant.shares = trial.undo[0].second.shares;
  is_tuning_ = true;
  begin_trial(std::move(trial));
}

void Adapter::begin_trial(Trial trial) {
  for (TuningState& tuning : tunings_) tuning.baseline = tuning.recent.empty() ? 0 : tuning.recent.least();
  trial_ = std::move(trial);
  restart_timing();
}

void Adapter::restart_timing() {
  ++generation_;
  for (TuningState& tuning : tunings_) {
    tuning.recent.clear();
    tuning.streak = {};
    tuning.epoch = {tuning.epoch.calls, 0, {tuning.epoch.timed.planning}};
  }
}

void Adapter::judge(Trial& trial) {
  TuningState& subject = *trial.undo[0].first;
  trial.idle_epochs = subject.frequency >= 1 ? 0 : trial.idle_epochs + 1;
  if (trial.idle_epochs > most_idle_epochs) return end_trial(false, "it is no longer called");
  if (subject.recent.empty()) return;
  // The time that the others save or lose counts, as a share of the time of the recurring calls on trial.
  double before = 0;
  double change = 0;
  for (const TuningState& tuning : tunings_) {
    const double weight = tuning.frequency / subject.frequency;
    if (is_on_trial(tuning.id)) before += weight * tuning.baseline;
    if (tuning.baseline > 0 && !tuning.recent.empty()) change += weight * (tuning.recent.least() - tuning.baseline);
  }
  if (!trial.moves_boundaries) change += std::max(0.0, subject.baseline - subject.record);
  const double ratio = 1 + (change / std::max(before, 1e-12));
  if (!subject.recent.is_full() && ratio < hopeless_ratio) return;
  if (ratio < winning_ratio && !trial.moves_boundaries && !trial.is_rematch)
    subject.search.rematches.push_back({trial.undo[0].second, 1 / std::max(ratio, 0.1), true});
  end_trial(ratio < winning_ratio, fmt::format("{} took {:.2f} times as long as {}",
                                               trial.moves_boundaries ? "the new blocks" : subject.summary->form, ratio,
                                               trial.moves_boundaries ? "the earlier ones" : "the plan before it"));
}

void Adapter::end_trial(bool is_kept, const std::string& reason) {
  if (!trial_) return;
  const Trial trial = std::move(*trial_);
  trial_.reset();
  TuningState& subject = *trial.undo[0].first;
  const std::string challenger = trial.moves_boundaries ? "the new blocks" : subject.summary->form;
  journal_.note({subject.summary->nest, is_kept ? "keeps " + challenger : "returns to " + trial.incumbent, reason});
  if (is_kept) {
    for (TuningState& tuning : tunings_)
      tuning.record = tuning.recent.empty() ? std::numeric_limits<double>::infinity() : tuning.recent.least();
    return;
  }
  for (const auto& [tuning, before] : trial.undo) tuning->variant = before;
  restart_timing();
}

}  // namespace loopcast
