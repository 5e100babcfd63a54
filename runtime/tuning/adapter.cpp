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
  return first.grid_positions == second.grid_positions &&
         std::ranges::equal(first.variant.shares, second.variant.shares, {}, parts, parts);
}

/// Whether the slowest block is one that an earlier move has lengthened.
bool goes_back(const PlanSummary& summary, const Imbalance& imbalance) {
  const BlockShares& shares = summary.variant.shares;
  return !are_even(shares) && imbalance.grid_dim >= 0 && imbalance.grid_dim < std::ssize(shares) &&
         imbalance.slowest < std::ssize(shares[imbalance.grid_dim]) &&
         shares[imbalance.grid_dim][imbalance.slowest] > even_share;
}

std::string percentages(const std::vector<std::int64_t>& shares) {
  std::vector<std::string> words;
  for (const std::int64_t share : shares) words.push_back(fmt::format("{}%", 100 * share / even_share));
  return fmt::format("{}", fmt::join(words, ", "));
}

}  // namespace

Adapter::Adapter(int ranks, Policy policy, Journal& journal, Remember remember)
    : policy_(policy), journal_(journal), remember_(std::move(remember)), ranks_(ranks), busy_(ranks) {
  figures_.reserve(most_figures);
}

bool Adapter::knows(std::uint64_t tuning) const {
  return std::ranges::find(tunings_, tuning, &TuningState::id) != tunings_.end();
}

const Variant& Adapter::variant_for(std::uint64_t tuning) const {
  static const Variant& open = lasting(Variant{});
  const auto known = std::ranges::find(tunings_, tuning, &TuningState::id);
  return known == tunings_.end() ? open : known->variant;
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
    known->streak.busy.resize(ranks_);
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

std::span<const std::int64_t> Adapter::figures() {
  const auto add = [&](double seconds) { figures_.push_back(std::llround(seconds / nanosecond)); };
  figures_.clear();
  add(own_seconds_);
  for (const TuningState& tuning : tunings_) {
    if (tuning.epoch.calls == 0) continue;
    for (const double seconds : {tuning.epoch.timed.planning, tuning.epoch.timed.running, tuning.epoch.timed.busy})
      add(seconds);
  }
  return figures_;
}

void Adapter::review(std::span<const std::int64_t> all, std::span<const int> grid_positions) {
  const std::size_t width = all.size() / grid_positions.size();
  const auto figure = [&](std::size_t rank, std::size_t k) {
    return static_cast<double>(all[(rank * width) + k]) * nanosecond;
  };
  const auto slowest = [&](std::size_t k) {
    double most = 0;
    for (std::size_t rank = 0; rank < grid_positions.size(); ++rank) most = std::max(most, figure(rank, k));
    return most;
  };
  double usual_seconds = 0;
  bool is_all_timed = true;
  std::size_t k = 1;
  for (TuningState& tuning : tunings_) {
    const TuningState::Epoch epoch = tuning.epoch;
    tuning.frequency = (fading * tuning.frequency) + epoch.calls;
    if (epoch.calls > 0) {
      tuning.planning_seconds = std::max(tuning.planning_seconds, slowest(k));
      usual_seconds += tuning.baseline > 0 ? epoch.calls * tuning.baseline : slowest(k) + slowest(k + 1);
      is_all_timed = is_all_timed && epoch.timed_calls == epoch.calls;
    }
    tuning.was_just_timed = epoch.timed_calls > 0;
    if (tuning.was_just_timed) {
      tuning.recent.add(slowest(k + 1) / epoch.timed_calls);
      if (!trial_) tuning.record = std::min(tuning.record, tuning.recent.least());
      for (std::size_t rank = 0; rank < grid_positions.size(); ++rank)
        busy_[grid_positions[rank]] = figure(rank, k + 2) / epoch.timed_calls;
      watch_balance(tuning);
    }
    k += epoch.calls > 0 ? figures_per_tuning : 0;
    tuning.epoch = {};
  }
  all_seconds_ += slowest(0);
  if (is_tuning_) wasted_seconds_ += std::max(0.0, slowest(0) - usual_seconds);
  is_tuning_ = is_tuning_ && (trial_ || !is_all_timed);
  expected_seconds_ = own_seconds_ = 0;

  if (trial_) return judge(*trial_);
  if (!try_boundaries()) try_plan();
}

void Adapter::watch_balance(TuningState& tuning) {
  if (!policy_.rebalances || tuning.summary->has_views) return;
  const Imbalance now = find_imbalance(*tuning.summary, busy_);
  TuningState::Streak& streak = tuning.streak;
  const bool is_uneven =
      now.gain > (goes_back(*tuning.summary, now) ? least_gain_back : least_gain) * tuning.recent.least();
  if (!is_uneven || now.grid_dim != streak.imbalance.grid_dim || now.slowest != streak.imbalance.slowest)
    streak.epochs = 0;
  if (streak.epochs == 0) {
    streak.lost_seconds = 0;
    streak.busy.assign(busy_.size(), 0);
  }
  if (!is_uneven && ++tuning.calm_epochs % (calm_per_hysteresis * tuning.hysteresis) == 0)
    tuning.hysteresis = std::max(TuningState::least_hysteresis, tuning.hysteresis / 2);
  if (!is_uneven) return;
  streak.imbalance = now;
  ++streak.epochs;
  streak.lost_seconds += now.gain * tuning.epoch.timed_calls;
  std::ranges::transform(streak.busy, busy_, streak.busy.begin(), std::plus{});
}

bool Adapter::try_boundaries() {
  // An imbalance is taken to last as long again as it has, so the move must cost less than what has been lost.
  const auto is_due = [](const TuningState& tuning) {
    return tuning.was_just_timed &&
           tuning.streak.epochs >= (goes_back(*tuning.summary, tuning.streak.imbalance) ? TuningState::least_hysteresis
                                                                                        : tuning.hysteresis) &&
           tuning.recent.is_full() && tuning.streak.lost_seconds > tuning.summary->moving_seconds &&
           tuning.streak.imbalance.grid_dim < std::ssize(tuning.summary->variant.shares);
  };
  const auto uneven = std::ranges::find_if(tunings_, is_due);
  if (uneven == tunings_.end()) return false;
  const PlanSummary& summary = *uneven->summary;
  const TuningState::Streak& streak = uneven->streak;
  BlockShares shares = balanced_shares(summary, streak.busy, streak.imbalance.grid_dim);
  // Outdated boundaries are worse than even ones, so the way back needs no hysteresis. But it ends there.
  std::vector<std::int64_t>& moved = shares[streak.imbalance.grid_dim];
  if (streak.epochs < uneven->hysteresis && moved[streak.imbalance.slowest] < even_share)
    std::ranges::fill(moved, even_share);
  journal_.note(
      {summary.nest, fmt::format("tries blocks of {} of an even share", percentages(shares[streak.imbalance.grid_dim])),
       fmt::format(
           "block {} along dimension {} of the grid has cost {:.3g} s of waiting, and the move takes about {:.3g} s",
           streak.imbalance.slowest, streak.imbalance.grid_dim, streak.lost_seconds, summary.moving_seconds)});

  // Other nests on the same grid get the same boundaries, or else their arrays would move at every call.
  Trial trial{{{&*uneven, incumbent_of(*uneven)}}, "its earlier blocks", true};
  for (TuningState& tuning : tunings_) {
    if (&tuning != &*uneven && !tuning.recent.empty() && !tuning.summary->has_views &&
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
  const double planning = std::max(least_planning_seconds, tuning.planning_seconds);
  if (spare < planning) return;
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
  if (spare < planning + (2 * tuning.summary->moving_seconds) + (2 * epoch * (proposal->slowdown - 1))) return;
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
    tuning.streak.epochs = 0;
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
