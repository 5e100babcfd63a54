#pragma once

#include <cstddef>
#include <functional>
#include <utility>
#include <vector>

#include "runtime/execute/meter.hpp"

namespace loopcast {

/// All that a rank does to memory and to MPI in one call, in order. None of it depends on the data or on timing, so a
/// later call on the same memory can replay it, and then works out nothing and allocates nothing.
class Trace {
 public:
  /// For all traces of one nest together. An action takes a few hundred bytes.
  static constexpr std::size_t most_actions = 1 << 15;

  explicit Trace(Meter& meter) : meter_(&meter) {}

  /// Calls the function, and notes the call with copies of its arguments.
  template <class Function, class... Arguments>
  void perform_as(Phase phase, const Function& function, const Arguments&... arguments) {
    meter_->turn_to(phase);
    std::invoke(function, arguments...);
    meter_->turn_to(Phase::packing);
    if (!is_whole_) return;
    is_whole_ = actions_.size() < most_actions;
    actions_.emplace_back(phase, [=] { std::invoke(function, arguments...); });
    if (!is_whole_) actions_ = {};
  }

  template <class Function, class... Arguments>
  void perform(const Function& function, const Arguments&... arguments) {
    perform_as(Phase::packing, function, arguments...);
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
  Meter* meter_;
  std::vector<std::pair<Phase, std::function<void()>>> actions_;
  bool is_whole_ = true;
};

}  // namespace loopcast
