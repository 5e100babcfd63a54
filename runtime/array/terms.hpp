#pragma once

// Floating sums that keep the order of the source, although all ranks compute their terms at once.
//
// A rank keeps its terms until all ranks before it have delivered theirs. The homes then add them rank by rank.

#include <map>
#include <vector>

#include "runtime/array/row_view.hpp"
#include "runtime/transport/channel.hpp"

namespace loopcast::detail {

class Terms {
 public:
  /// It is full once it keeps so many.
  Terms(Channel& channel, std::int64_t most) : channel_(channel), most_(most), is_next_(channel.rank() == 0) {}

  /// An array in slabs of its first dimension. The view has this rank's rows.
  void add_target(std::int64_t number, Type type, RowView home, Borders borders);
  [[nodiscard]] bool has_targets() const { return !targets_.empty(); }

  /// `position` is the element's in row-major order.
  void add(std::int64_t target, std::int64_t position, double term);
  [[nodiscard]] bool is_full() const { return kept_ >= most_; }
  /// Collective. The ranks before `first_running` have no more terms to come.
  void deliver(int first_running);

 private:
  struct Term {
    std::int64_t target : 16;
    std::int64_t position : 48;
    double value;
  };
  struct Target {
    Type type = Type::f64;
    RowView home{};
    Borders borders{};
    // The home of the last term.
    int peer = 0;
    Interval positions{};
    std::vector<Term>* kept = nullptr;
  };

  void apply(const Term& term);

  Channel& channel_;
  std::int64_t most_;
  bool is_next_;  ///< no rank has earlier terms
  std::vector<Target> targets_;
  std::map<int, std::vector<Term>> by_home_;
  std::int64_t kept_ = 0;
};

}  // namespace loopcast::detail
