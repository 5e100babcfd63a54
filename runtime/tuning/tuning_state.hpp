#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <limits>
#include <memory>
#include <optional>
#include <vector>

#include "runtime/tuning/balance.hpp"

namespace loopcast {

/// The seconds of one or more calls on one rank.
struct Timing {
  double planning = 0;  ///< 0 on all ranks, unless it is the first call of its plan
  double running = 0;   ///< from the moment that all ranks have arrived, the moving of the arguments included
  double busy = 0;      ///< the part of that in which it computes and packs
};

/// The seconds per call in the last few epochs. Noise only adds time, so the least counts.
class RecentTimes {
 public:
  void add(double seconds) { seconds_[count_++ % seconds_.size()] = seconds; }
  void clear() { count_ = 0; }
  [[nodiscard]] bool empty() const { return count_ == 0; }
  [[nodiscard]] bool is_full() const { return count_ >= seconds_.size(); }
  [[nodiscard]] double least() const {
    return *std::min_element(seconds_.begin(), seconds_.begin() + std::min(count_, seconds_.size()));
  }

 private:
  std::array<double, 3> seconds_{};
  std::size_t count_ = 0;
};

/// A plan to try.
struct Proposal {
  Variant variant;
  double slowdown = 1;  ///< that is expected
  bool is_rematch = false;
};

/// The calls of one nest with one set of integers and shapes. But for this rank's own times, it is the same on all
/// ranks.
struct TuningState {
  std::uint64_t id = 0;
  Variant variant{};                             ///< that its calls ask for
  Variant last_variant{};                        ///< that its last call asked for
  std::shared_ptr<const PlanSummary> summary{};  ///< of its last call
  std::int64_t calls = 0;
  std::uint64_t generation = 0;  ///< the adapter's, at its last call

  struct Epoch {
    int calls = 0;
    int timed_calls = 0;  ///< those that found plan and arrays in place
    Timing timed{};
  };
  Epoch epoch{};
  bool was_just_timed = false;  ///< in the last epoch
  double frequency = 0;         ///< calls in recent epochs, the latest counting most
  double planning_seconds = 0;
  RecentTimes recent{};
  /// Its least seconds per call since the last change that was kept. A plan on trial must beat that, so that it cannot
  /// win by the end of a slow spell.
  double record = std::numeric_limits<double>::infinity();
  double baseline = 0;  ///< seconds per call before the trial

  /// The search for its fastest plan.
  struct Search {
    std::optional<std::vector<Alternative>> untried{};  ///< the most promising last
    std::vector<int> doublings_tried{0};
    /// Plans that were displaced. Each runs once more at the end, in case it was timed in a slow spell.
    std::vector<Proposal> rematches{};
    int trials = 0;
    bool is_over = false;
  };
  Search search{};

  /// The epochs in a row in which the same ranks were slow.
  struct Streak {
    int slowest = 0;    ///< a grid position
    unsigned dims = 0;  ///< one bit for each grid dimension along which all slowest ranks had its coordinate
    double gain = 0;    ///< what the last epoch would have saved of a call, at most
    int epochs = 0;
    double lost_seconds = 0;
    double own_busy = 0;  ///< the sum of this rank's means of the epochs
    /// If the times of all ranks have shown that no boundary can help: after how many epochs, and at which gain.
    int cleared_at = 0;
    double cleared_gain = 0;
  };
  Streak streak{};
  /// The length of a streak that is acted on. Each move doubles it, and a long calm halves it.
  static constexpr int least_hysteresis = 3;
  int hysteresis = least_hysteresis;
  std::int64_t calm_epochs = 0;
};

}  // namespace loopcast
