#pragma once

#include <algorithm>
#include <cstddef>
#include <deque>
#include <functional>
#include <utility>
#include <vector>

#include "mapper/comm/lowered_plan.hpp"
#include "runtime/array/patch.hpp"
#include "runtime/execute/meter.hpp"

namespace loopcast {

/// All that a rank does to memory and to MPI in one call, in order. None of it depends on the data or on timing, so a
/// later call on the same memory can replay it, and then works out nothing and allocates nothing.
class Trace {
 public:
  /// For all traces of one nest together. An action takes a few hundred bytes.
  static constexpr std::size_t most_actions = LoweredPlan::most_replayed_actions;

  /// In a dry run there is no memory to copy.
  Trace(Meter& meter, bool has_memory) : meter_(&meter), has_memory_(has_memory) {}
  // Its actions point into it.
  Trace(Trace&&) = default;  // NOLINT(performance-noexcept-move-constructor): a deque allocates when it moves
  Trace& operator=(Trace&&) = default;

  /// Calls the function, and notes the call with copies of its arguments.
  template <class Function, class... Arguments>
  void perform_as(Phase phase, const Function& function, Arguments&&... arguments) {
    meter_->turn_to(phase);
    if (has_memory_ || phase != Phase::packing) std::invoke(function, arguments...);
    meter_->turn_to(Phase::packing);
    if (!is_whole_) return;
    is_whole_ = actions_.size() < most_actions;
    actions_.emplace_back(
        phase, [function, ... kept = keep(std::forward<Arguments>(arguments))] { std::invoke(function, kept...); });
    if (!is_whole_) actions_ = {};
  }

  template <class Function, class... Arguments>
  void perform(const Function& function, Arguments&&... arguments) {
    perform_as(Phase::packing, function, std::forward<Arguments>(arguments)...);
  }

  /// False if the call was too long to keep.
  [[nodiscard]] bool is_whole() const { return is_whole_; }

  [[nodiscard]] std::size_t size() const { return actions_.size(); }

  void replay() const {
    for (const auto& [phase, action] : actions_) {
      meter_->turn_to(phase);
      action();
    }
  }

 private:
  /// Consecutive actions tend to have the same patches and selections, so they share one copy.
  template <class Value>
  static std::reference_wrapper<const Value> share(std::deque<Value>& kept, const Value& value) {
    constexpr std::ptrdiff_t recent = 6;
    const auto end = kept.rbegin() + std::min(recent, std::ssize(kept));
    const auto known = std::find(kept.rbegin(), end, value);
    return known != end ? *known : kept.emplace_back(value);
  }

  template <class Value>
  auto keep(Value&& value) {
    if constexpr (std::is_same_v<std::decay_t<Value>, Patch>) {
      return share(patches_, value);
    } else if constexpr (std::is_same_v<std::decay_t<Value>, Selection>) {
      return share(selections_, value);
    } else {
      return std::forward<Value>(value);
    }
  }

  Meter* meter_;
  bool has_memory_;
  std::vector<std::pair<Phase, std::function<void()>>> actions_;
  std::deque<Patch> patches_;
  std::deque<Selection> selections_;
  bool is_whole_ = true;
};

}  // namespace loopcast
