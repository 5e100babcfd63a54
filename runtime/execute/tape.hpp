#pragma once

#include <cstddef>
#include <functional>
#include <vector>

namespace loopcast {

/// All that a rank does to memory and to MPI in one call, in order. None of it depends on the data or on timing, so a
/// later call on the same memory can replay it, and then works out nothing and allocates nothing.
class Tape {
 public:
  /// Calls the function, and notes the call with copies of its arguments.
  template <class Function, class... Arguments>
  void perform(const Function& function, const Arguments&... arguments) {
    std::invoke(function, arguments...);
    if (!is_whole_) return;
    is_whole_ = actions_.size() < most_actions;
    actions_.emplace_back([=] { std::invoke(function, arguments...); });
    if (!is_whole_) actions_ = {};
  }

  /// False if the call was too long to keep.
  [[nodiscard]] bool is_whole() const { return is_whole_; }

  void replay() const {
    for (const std::function<void()>& action : actions_) action();
  }

 private:
  static constexpr std::size_t most_actions = 4096;

  std::vector<std::function<void()>> actions_;
  bool is_whole_ = true;
};

}  // namespace loopcast
