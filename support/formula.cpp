#include "support/formula.hpp"

#include <algorithm>

#include "support/lasting.hpp"

namespace loopcast {

Interval Bounds::evaluate(const std::int64_t* values) const {
  Interval range{-unbounded, unbounded};
  for (const Linear& bound : lower) {
    const std::int64_t value = bound.numerator(values);
    range.lo = std::max(range.lo, bound.divisor == 1 ? value : ceil_div(value, bound.divisor));
  }
  for (const Linear& bound : upper) {
    const std::int64_t value = bound.numerator(values);
    range.hi = std::min(range.hi, (bound.divisor == 1 ? value : floor_div(value, bound.divisor)) + 1);
  }
  return range;
}

bool BoxFormula::evaluate(const std::int64_t* values, Interval* box) const {
  bool is_found = false;
  Box& sides = own_of_thread<Box, BoxFormula>();
  sides.resize(rank);
  for (const Part& part : parts) {
    bool counts = std::ranges::all_of(part.conditions, [&](const Linear& test) { return test.numerator(values) >= 0; });
    for (int d = 0; d < rank && counts; ++d) {
      sides[d] = part.sides[d].evaluate(values);
      counts = !sides[d].empty();
    }
    if (!counts) continue;
    for (int d = 0; d < rank; ++d) {
      box[d] = is_found ? Interval{std::min(box[d].lo, sides[d].lo), std::max(box[d].hi, sides[d].hi)} : sides[d];
    }
    is_found = true;
  }
  return is_found;
}

}  // namespace loopcast
