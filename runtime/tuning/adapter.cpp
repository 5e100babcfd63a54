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
constexpr int most_patience = 1000;
constexpr std::int64_t calm_per_patience = 50;

bool has_same_grid(const Offer& first, const Offer& second) {
  const auto parts = [](const auto& along) { return along.size(); };
  return first.seats == second.seats &&
         std::ranges::equal(first.variant.shares, second.variant.shares, {}, parts, parts);
}

/// Whether the slowest block is one that an earlier move has lengthened.
bool goes_back(const Offer& offer, const Imbalance& imbalance) {
  const BlockShares& shares = offer.variant.shares;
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

bool Adapter::knows(std::uint64_t habit) const {
  return std::ranges::find(habits_, habit, &Habit::id) != habits_.end();
}

const Variant& Adapter::variant_for(std::uint64_t habit) const {
  static const Variant& open = lasting(Variant{});
  const auto known = std::ranges::find(habits_, habit, &Habit::id);
  return known == habits_.end() ? open : known->variant;
}

bool Adapter::is_on_trial(std::uint64_t id) const {
  return trial_ && std::ranges::any_of(trial_->undo, [&](const auto& entry) { return entry.first->id == id; });
}

Habit& Adapter::habit_of(std::uint64_t id) {
  auto known = std::ranges::find(habits_, id, &Habit::id);
  if (known == habits_.end()) {
    if (habits_.size() == most_habits) {
      if (is_on_trial(habits_.back().id)) give_up("it is no longer called");
      habits_.pop_back();
    }
    known = habits_.insert(habits_.end(), {id});
    known->streak.busy.resize(ranks_);
  }
  habits_.splice(habits_.begin(), habits_, known);
  return habits_.front();
}

void Adapter::adopt(std::uint64_t habit, Variant variant) {
  Habit& adopter = habit_of(habit);
  adopter.variant = std::move(variant);
  adopter.search.is_over = true;
}

bool Adapter::give_up(const std::string& cause) {
  if (!trial_) return false;
  end_trial(false, cause);
  return true;
}

bool Adapter::record(std::uint64_t id, const std::shared_ptr<const Offer>& offer, const Timing& timing) {
  Habit& habit = habit_of(id);
  // The first call of a plan moves arrays and touches fresh memory, and so may that of any nest after a change.
  const bool is_timed = habit.generation == generation_ && timing.planning == 0;
  habit.generation = generation_;
  habit.offer = offer;
  ++habit.calls;
  ++habit.epoch.calls;
  habit.epoch.timed.planning += timing.planning;
  if (is_timed) {
    ++habit.epoch.timed_calls;
    habit.epoch.timed.running += timing.running;
    habit.epoch.timed.busy += timing.busy;
  }
  own_seconds_ += timing.planning + timing.running;
  const double known = habit.recent.empty() ? habit.baseline : habit.recent.least();
  // Until a habit has been timed, its prediction may be far too low.
  const double guess = std::max(offer->predicted_seconds, epoch_seconds / 4);
  expected_seconds_ += std::max(shortest_call, known > 0 ? known : guess);
  if (is_on_trial(id) &&
      (offer->variant.candidate != habit.variant.candidate || offer->variant.doublings != habit.variant.doublings))
    give_up("the other plan cannot be had");
  return expected_seconds_ >= epoch_seconds;
}

std::span<const std::int64_t> Adapter::figures() {
  const auto add = [&](double seconds) { figures_.push_back(std::llround(seconds / nanosecond)); };
  figures_.clear();
  add(own_seconds_);
  for (const Habit& habit : habits_) {
    if (habit.epoch.calls == 0) continue;
    for (const double seconds : {habit.epoch.timed.planning, habit.epoch.timed.running, habit.epoch.timed.busy})
      add(seconds);
  }
  return figures_;
}

void Adapter::review(std::span<const std::int64_t> all, std::span<const int> seats) {
  const std::size_t width = all.size() / seats.size();
  const auto figure = [&](std::size_t rank, std::size_t k) {
    return static_cast<double>(all[(rank * width) + k]) * nanosecond;
  };
  const auto slowest = [&](std::size_t k) {
    double most = 0;
    for (std::size_t rank = 0; rank < seats.size(); ++rank) most = std::max(most, figure(rank, k));
    return most;
  };
  double usual_seconds = 0;
  bool is_all_timed = true;
  std::size_t k = 1;
  for (Habit& habit : habits_) {
    const Habit::Epoch epoch = habit.epoch;
    habit.frequency = (fading * habit.frequency) + epoch.calls;
    if (epoch.calls > 0) {
      habit.planning_seconds = std::max(habit.planning_seconds, slowest(k));
      usual_seconds += habit.baseline > 0 ? epoch.calls * habit.baseline : slowest(k) + slowest(k + 1);
      is_all_timed = is_all_timed && epoch.timed_calls == epoch.calls;
    }
    habit.was_just_timed = epoch.timed_calls > 0;
    if (habit.was_just_timed) {
      habit.recent.add(slowest(k + 1) / epoch.timed_calls);
      if (!trial_) habit.record = std::min(habit.record, habit.recent.least());
      for (std::size_t rank = 0; rank < seats.size(); ++rank)
        busy_[seats[rank]] = figure(rank, k + 2) / epoch.timed_calls;
      watch_balance(habit);
    }
    k += epoch.calls > 0 ? figures_per_habit : 0;
    habit.epoch = {};
  }
  all_seconds_ += slowest(0);
  if (is_tuning_) wasted_seconds_ += std::max(0.0, slowest(0) - usual_seconds);
  is_tuning_ = is_tuning_ && (trial_ || !is_all_timed);
  expected_seconds_ = own_seconds_ = 0;

  if (trial_) return judge(*trial_);
  if (!try_boundaries()) try_plan();
}

void Adapter::watch_balance(Habit& habit) {
  if (!policy_.rebalances || habit.offer->has_views) return;
  const Imbalance now = find_imbalance(*habit.offer, busy_);
  Habit::Streak& streak = habit.streak;
  const bool is_uneven =
      now.gain > (goes_back(*habit.offer, now) ? least_gain_back : least_gain) * habit.recent.least();
  if (!is_uneven || now.grid_dim != streak.imbalance.grid_dim || now.slowest != streak.imbalance.slowest)
    streak.epochs = 0;
  if (streak.epochs == 0) {
    streak.lost_seconds = 0;
    streak.busy.assign(busy_.size(), 0);
  }
  if (!is_uneven && ++habit.calm_epochs % (calm_per_patience * habit.patience) == 0)
    habit.patience = std::max(Habit::least_patience, habit.patience / 2);
  if (!is_uneven) return;
  streak.imbalance = now;
  ++streak.epochs;
  streak.lost_seconds += now.gain * habit.epoch.timed_calls;
  std::ranges::transform(streak.busy, busy_, streak.busy.begin(), std::plus{});
}

bool Adapter::try_boundaries() {
  // An imbalance is taken to last as long again as it has, so the move must cost less than what has been lost.
  const auto is_due = [](const Habit& habit) {
    return habit.was_just_timed &&
           habit.streak.epochs >=
               (goes_back(*habit.offer, habit.streak.imbalance) ? Habit::least_patience : habit.patience) &&
           habit.recent.is_full() && habit.streak.lost_seconds > habit.offer->moving_seconds &&
           habit.streak.imbalance.grid_dim < std::ssize(habit.offer->variant.shares);
  };
  const auto uneven = std::ranges::find_if(habits_, is_due);
  if (uneven == habits_.end()) return false;
  const Offer& offer = *uneven->offer;
  const Habit::Streak& streak = uneven->streak;
  BlockShares shares = balanced_shares(offer, streak.busy, streak.imbalance.grid_dim);
  // Outdated boundaries are worse than even ones, so the way back needs no patience. But it ends there.
  std::vector<std::int64_t>& moved = shares[streak.imbalance.grid_dim];
  if (streak.epochs < uneven->patience && moved[streak.imbalance.slowest] < even_share)
    std::ranges::fill(moved, even_share);
  journal_.note(
      {offer.nest, fmt::format("tries blocks of {} of an even share", percentages(shares[streak.imbalance.grid_dim])),
       fmt::format(
           "block {} along dimension {} of the grid has cost {:.3g} s of waiting, and the move takes about {:.3g} s",
           streak.imbalance.slowest, streak.imbalance.grid_dim, streak.lost_seconds, offer.moving_seconds)});

  // Other nests on the same grid get the same boundaries, or else their arrays would move at every call.
  Trial trial{{{&*uneven, incumbent_of(*uneven)}}, "its earlier blocks", true};
  for (Habit& habit : habits_) {
    if (&habit != &*uneven && !habit.recent.empty() && !habit.offer->has_views && has_same_grid(*habit.offer, offer))
      trial.undo.emplace_back(&habit, incumbent_of(habit));
  }
  for (const auto& [habit, before] : trial.undo) {
    habit->variant = {before.candidate, before.doublings, are_even(shares) ? BlockShares{} : shares};
    habit->patience = std::min(most_patience, 2 * habit->patience);
    habit->calm_epochs = 0;
  }
  begin_trial(std::move(trial));
  return true;
}

void Adapter::try_plan() {
  const auto claim = [](const Habit& habit) {
    const bool is_ready =
        !habit.search.is_over && habit.calls >= least_calls_to_tune && habit.recent.is_full() && habit.was_just_timed;
    return is_ready ? habit.frequency * habit.recent.least() : 0;
  };
  Habit& habit = *std::ranges::max_element(habits_, {}, claim);
  if (!tunes() || claim(habit) == 0) return;
  const double spare = (policy_.tuning_share * all_seconds_) - wasted_seconds_;
  const double planning = std::max(least_planning_seconds, habit.planning_seconds);
  if (spare < planning) return;
  const std::optional<Proposal> proposal = next_proposal(habit);
  if (!proposal) {
    habit.search.is_over = true;
    if (habit.search.trials == 0)
      return journal_.note({habit.offer->nest, "settles on " + habit.offer->form, "no other plan comes close"});
    journal_.note({habit.offer->nest, "settles on " + habit.offer->form,
                   fmt::format("it is the fastest of {} plans", habit.search.trials + 1)});
    return remember_(*habit.offer, {habit.offer->variant.candidate, habit.offer->variant.doublings});
  }
  // Arrays move there and back, and a slow plan runs for two epochs.
  const double epoch = std::max(epoch_seconds, habit.recent.least());
  if (spare < planning + (2 * habit.offer->moving_seconds) + (2 * epoch * (proposal->slowdown - 1))) return;
  mark_as_tried(habit, *proposal);
  Trial trial{{{&habit, incumbent_of(habit)}}, habit.offer->form, false, proposal->is_rematch};
  habit.variant = proposal->variant;
  habit.variant.shares = trial.undo[0].second.shares;
  is_tuning_ = true;
  begin_trial(std::move(trial));
}

void Adapter::begin_trial(Trial trial) {
  for (Habit& habit : habits_) habit.baseline = habit.recent.empty() ? 0 : habit.recent.least();
  trial_ = std::move(trial);
  restart_timing();
}

void Adapter::restart_timing() {
  ++generation_;
  for (Habit& habit : habits_) {
    habit.recent.clear();
    habit.streak.epochs = 0;
    habit.epoch = {habit.epoch.calls, 0, {habit.epoch.timed.planning}};
  }
}

void Adapter::judge(Trial& trial) {
  Habit& subject = *trial.undo[0].first;
  trial.idle_epochs = subject.frequency >= 1 ? 0 : trial.idle_epochs + 1;
  if (trial.idle_epochs > most_idle_epochs) return end_trial(false, "it is no longer called");
  if (subject.recent.empty()) return;
  // The time that the others save or lose counts, as a share of the time of the habits on trial.
  double before = 0;
  double change = 0;
  for (const Habit& habit : habits_) {
    const double weight = habit.frequency / subject.frequency;
    if (is_on_trial(habit.id)) before += weight * habit.baseline;
    if (habit.baseline > 0 && !habit.recent.empty()) change += weight * (habit.recent.least() - habit.baseline);
  }
  if (!trial.moves_boundaries) change += std::max(0.0, subject.baseline - subject.record);
  const double ratio = 1 + (change / std::max(before, 1e-12));
  if (!subject.recent.is_full() && ratio < hopeless_ratio) return;
  if (ratio < winning_ratio && !trial.moves_boundaries && !trial.is_rematch)
    subject.search.rematches.push_back({trial.undo[0].second, 1 / std::max(ratio, 0.1), true});
  end_trial(ratio < winning_ratio, fmt::format("{} took {:.2f} times as long as {}",
                                               trial.moves_boundaries ? "the new blocks" : subject.offer->form, ratio,
                                               trial.moves_boundaries ? "the earlier ones" : "the plan before it"));
}

void Adapter::end_trial(bool is_kept, const std::string& reason) {
  if (!trial_) return;
  const Trial trial = std::move(*trial_);
  trial_.reset();
  Habit& subject = *trial.undo[0].first;
  const std::string challenger = trial.moves_boundaries ? "the new blocks" : subject.offer->form;
  journal_.note({subject.offer->nest, is_kept ? "keeps " + challenger : "returns to " + trial.incumbent, reason});
  if (is_kept) {
    for (Habit& habit : habits_)
      habit.record = habit.recent.empty() ? std::numeric_limits<double>::infinity() : habit.recent.least();
    return;
  }
  for (const auto& [habit, before] : trial.undo) habit->variant = before;
  restart_timing();
}

}  // namespace loopcast
