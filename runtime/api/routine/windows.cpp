#include "runtime/api/routine/windows.hpp"

#include <algorithm>

namespace loopcast::detail {

Interval hull(Interval first, Interval second) {
  if (first.empty() || second.empty()) return !first.empty() ? first : !second.empty() ? second : Interval{};
  return {std::min(first.lo, second.lo), std::max(first.hi, second.hi)};
}

Interval common(Interval first, Interval second) {
  const Interval both{std::max(first.lo, second.lo), std::min(first.hi, second.hi)};
  return both.empty() ? Interval{} : both;
}

std::vector<Interval> padded(std::span<const Interval> runs, std::int64_t slack, Interval home, std::int64_t extent) {
  slack = std::min(slack, home.size() / 16 / std::max<std::int64_t>(1, std::ssize(runs)));
  std::vector<Interval> wider;
  for (const Interval& run : runs) {
    const Interval own = common({run.lo - slack, run.hi + slack}, {0, extent});
    if (!wider.empty() && own.lo <= wider.back().hi) {
      wider.back().hi = own.hi;
    } else if (!own.empty()) {
      wider.push_back(own);
    }
  }
  return wider;
}

Interval window_for(std::span<const Interval> wanted, Interval home, bool may_have_gaps) {
  if (wanted.empty()) return {};
  constexpr std::int64_t price = 16;  // of a row that is sent in vain
  const std::int64_t worth = may_have_gaps ? 3 * price : 1;
  const auto seed = std::ranges::max_element(wanted, {}, &Interval::size) - wanted.begin();
  Interval window = wanted[seed];
  for (const int way : {-1, 1}) {
    std::int64_t gain = 0;
    std::int64_t best = 0;
    for (std::ptrdiff_t at = seed + way; at >= 0 && at < std::ssize(wanted); at += way) {
      const Interval gap{wanted[std::min(at, at - way)].hi, wanted[std::max(at, at - way)].lo};
      gain += (worth * wanted[at].size()) - (price * (gap.size() - common(gap, home).size()));
      if (gain <= best) continue;
      best = gain;
      window = hull(window, wanted[at]);
    }
  }
  return window;
}

Borders borders_around(const std::vector<std::int64_t>& hulls, const Borders& current) {
  const std::int64_t ranks = std::ssize(current) - 1;
  Borders borders = current;
  bool is_better = false;
  for (std::int64_t rank = ranks - 1; rank >= 0; --rank) {
    const Interval own{hulls[2 * rank], hulls[(2 * rank) + 1]};
    if (own.hi > borders[rank + 1]) return {};
    if (rank > 0) borders[rank] = own.empty() ? borders[rank + 1] : own.lo;
    if (borders[rank + 1] - borders[rank] > 2 * ceil_div(current.back(), ranks)) return {};
    is_better |= !own.empty() && (own.lo < current[rank] || own.hi > current[rank + 1]);
  }
  return is_better ? borders : Borders{};
}

}  // namespace loopcast::detail
