#include "support/budget.hpp"

#include <algorithm>
#include <utility>

namespace loopcast {
namespace {

thread_local Budget* innermost = nullptr;

}  // namespace

Budget::Budget(std::uint64_t work) : outer_(std::exchange(innermost, this)), work_(work) {}

Budget::~Budget() {
  innermost = outer_;
}

std::uint64_t Budget::grant(std::uint64_t wanted) {
  for (const Budget* budget = innermost; budget != nullptr; budget = budget->outer_)
    wanted = std::min(wanted, budget->work_ - std::min(budget->work_, budget->spent_));
  return wanted;
}

void Budget::charge(std::uint64_t work) {
  for (Budget* budget = innermost; budget != nullptr; budget = budget->outer_) budget->spent_ += work;
}

}  // namespace loopcast
