#pragma once

#include <fmt/format.h>

#include <cstdio>
#include <deque>
#include <string>

#include "loopcast/decision.hpp"

namespace loopcast {

inline std::string line_of(const Decision& decision) {
  return fmt::format("{}: {}, since {}\n", decision.subject, decision.action, decision.reason);
}

/// The latest decisions. Every rank notes the same ones.
struct Journal {
  static constexpr std::size_t most_decisions = 1000;

  void note(Decision decision) {
    if (is_printed) std::fputs(("loopcast: " + line_of(decision)).c_str(), stderr);
    if (decisions.size() == most_decisions) decisions.pop_front();
    decisions.push_back(std::move(decision));
  }

  bool is_printed = false;
  std::deque<Decision> decisions;
};

}  // namespace loopcast
