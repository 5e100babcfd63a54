#pragma once

// Where the time of each call goes.

#include <array>
#include <chrono>
#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "runtime/transport/simulation.hpp"

namespace loopcast {

enum class Phase : std::uint8_t {
  planning,        ///< mapping and compiling
  computing,       ///< in kernels
  packing,         ///< working out what a step exchanges, and copying it
  waiting,         ///< in MPI: for messages, and for the other ranks at the start of a call
  redistribution,  ///< moving the arguments into the plan's layouts, and back
};

constexpr std::array phase_names{"planning", "computing", "packing", "waiting", "redistribution"};

/// What all nests of one name have taken on this rank.
struct Ledger {
  std::int64_t calls = 0;
  double predicted_seconds = 0;
  std::array<double, phase_names.size()> seconds{};

  [[nodiscard]] double in(Phase phase) const { return seconds[static_cast<std::size_t>(phase)]; }
};

/// A kind of move of an argument.
struct Redistribution {
  std::string action;
  std::string cause;
  std::int64_t bytes = 0;  ///< that change ranks, of all ranks
  auto operator<=>(const Redistribution&) const = default;
};

class Meter {
 public:
  struct Event {
    const Ledger* ledger;
    Phase phase;
    Clock::time_point start;
    Clock::time_point end;
  };

  /// Later events are dropped.
  static constexpr std::size_t most_events = 200'000;

  void begin(Ledger& ledger, Phase phase) {
    ledger_ = &ledger;
    phase_ = phase;
    since_ = Clock::now();
  }
  void turn_to(Phase phase) {
    if (phase == phase_) return;
    book();
    phase_ = phase;
  }
  /// Enters the time since the last entry.
  void book() {
    const Clock::time_point now = Clock::now();
    ledger_->seconds[static_cast<std::size_t>(phase_)] += std::chrono::duration<double>(now - since_).count();
    if (events.size() < events.capacity()) events.push_back({ledger_, phase_, since_, now});
    since_ = now;
  }

  std::map<std::string, Ledger> ledgers;                                          ///< by nest
  std::map<std::string, std::map<Redistribution, std::int64_t>> redistributions;  ///< by nest, with their counts
  std::vector<Event> events;  ///< as many as there is room reserved for

 private:
  Ledger* ledger_ = nullptr;
  Phase phase_ = Phase::planning;
  Clock::time_point since_;
};

}  // namespace loopcast
