#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <deque>
#include <functional>
#include <memory>
#include <memory_resource>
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

  /// Calls the function, and notes the call with copies of its arguments.
  template <class Function, class... Arguments>
  void perform_as(Phase phase, const Function& function, Arguments&&... arguments) {
    meter_->turn_to(phase);
    if (has_memory_ || phase != Phase::packing) std::invoke(function, arguments...);
    meter_->turn_to(Phase::packing);
    if (size() >= most_actions) record_.reset();
    if (!record_) return;
    add(phase, [function, ... kept = keep(std::forward<Arguments>(arguments))] { std::invoke(function, kept...); });
  }

  template <class Function, class... Arguments>
  void perform(const Function& function, Arguments&&... arguments) {
    perform_as(Phase::packing, function, std::forward<Arguments>(arguments)...);
  }

  /// False if the call was too long to keep.
  [[nodiscard]] bool is_whole() const { return record_ != nullptr; }

  [[nodiscard]] std::size_t size() const { return record_ ? record_->actions.size() + record_->joined : 0; }

  /// Counts so many more actions, which one stands for.
  void count_joined(std::size_t actions) {
    if (record_) record_->joined += actions;
  }

  void replay() const {
    for (const Action& action : record_->actions) {
      meter_->turn_to(action.phase);
      action.run(action.closure.get());
    }
  }

 private:
  struct Action {
    Phase phase;
    void (*run)(const void*);
    std::unique_ptr<void, void (*)(void*)> closure;  ///< in the arena
  };

  /// A selection in one piece of the arena: for each dimension the number of its runs, and then those.
  struct KeptSelection {
    const Interval* words;
    Selection* room;

    operator const Selection&() const {  // NOLINT(google-explicit-constructor): it stands for the argument
      const Interval* next = words;
      for (std::vector<Interval>& runs : *room) {
        runs.assign(next + 1, next + 1 + next->hi);
        next += 1 + next->hi;
      }
      return *room;
    }
  };

  /// A call of many small steps would spend much of its time in `malloc` without the arena.
  struct Record {
    std::pmr::monotonic_buffer_resource arena;
    std::vector<Action> actions;
    std::size_t joined = 0;
    std::deque<Patch> patches;
    std::array<Selection, max_array_rank + 1> rooms;  ///< by the number of dimensions
  };

  template <class Closure>
  void add(Phase phase, Closure closure) {
    void* made = new (record_->arena.allocate(sizeof(Closure), alignof(Closure))) Closure(std::move(closure));
    record_->actions.push_back({phase,
                                [](const void* kept) { (*static_cast<const Closure*>(kept))(); },
                                {made, [](void* kept) { static_cast<Closure*>(kept)->~Closure(); }}});
  }

  /// Consecutive actions tend to have the same patches, so they share one copy.
  std::reference_wrapper<const Patch> share(const Patch& patch) {
    constexpr std::ptrdiff_t recent = 6;
    std::deque<Patch>& kept = record_->patches;
    const auto end = kept.rbegin() + std::min(recent, std::ssize(kept));
    const auto known = std::find(kept.rbegin(), end, patch);
    return known != end ? *known : kept.emplace_back(patch);
  }

  KeptSelection flatten(const Selection& selection) {
    Selection& room = record_->rooms.at(selection.size());
    room.resize(selection.size());
    std::size_t count = selection.size();
    for (const std::vector<Interval>& runs : selection) count += runs.size();
    auto* const words =
        std::pmr::polymorphic_allocator<Interval>(&record_->arena).allocate(std::max<std::size_t>(count, 1));
    Interval* next = words;
    for (std::size_t d = 0; d < selection.size(); ++d) {
      room[d].reserve(selection[d].size());
      *next++ = {0, std::ssize(selection[d])};
      next = std::ranges::copy(selection[d], next).out;
    }
    return {words, &room};
  }

  template <class Value>
  auto keep(Value&& value) {
    if constexpr (std::is_same_v<std::decay_t<Value>, Patch>) {
      return share(value);
    } else if constexpr (std::is_same_v<std::decay_t<Value>, Selection>) {
      return flatten(value);
    } else {
      return std::forward<Value>(value);
    }
  }

  Meter* meter_;
  bool has_memory_;
  std::unique_ptr<Record> record_ = std::make_unique<Record>();
};

}  // namespace loopcast
