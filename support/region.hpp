#pragma once

// Sets of array elements that plain arithmetic can intersect: boxes, perhaps thinned block-cyclically.

#include <cstdint>
#include <vector>

namespace loopcast {

constexpr int max_array_rank = 8;

constexpr std::int64_t floor_div(std::int64_t value, std::int64_t positive) {
  return (value / positive) - (value % positive < 0 ? 1 : 0);
}

constexpr std::int64_t ceil_div(std::int64_t value, std::int64_t positive) {
  return -floor_div(-value, positive);
}

/// The indices lo <= i < hi. Indices may be negative.
struct Interval {
  std::int64_t lo = 0;
  std::int64_t hi = 0;

  [[nodiscard]] bool empty() const { return hi <= lo; }
  [[nodiscard]] std::int64_t size() const { return empty() ? 0 : hi - lo; }
  auto operator<=>(const Interval&) const = default;
};

using Box = std::vector<Interval>;

/// The indices lo <= i < hi; if `block` is set, only those with (i - phase) mod period < block.
/// The second of three ranks that take two indices in turn holds {0, 12, 2, 6, 2}: 2, 3, 8 and 9.
struct Span {
  std::int64_t lo = 0;
  std::int64_t hi = 0;
  std::int64_t block = 0;
  std::int64_t period = 0;
  std::int64_t phase = 0;

  /// How many members lie below `index`: a member's place in dense storage.
  [[nodiscard]] std::int64_t position(std::int64_t index) const {
    return block == 0 ? index - lo : passed(index) - passed(lo);
  }
  [[nodiscard]] std::int64_t size() const { return hi <= lo ? 0 : position(hi); }
  /// The first run of consecutive members at or after `index`; empty if there is none.
  [[nodiscard]] Interval run_from(std::int64_t index) const;
  auto operator<=>(const Span&) const = default;

 private:
  [[nodiscard]] std::int64_t passed(std::int64_t index) const {
    const std::int64_t turns = floor_div(index - phase, period);
    const std::int64_t rest = index - phase - (turns * period);
    return (turns * block) + (rest < block ? rest : block);
  }
};

/// The product of one span for each dimension. With no dimension it is one element: a scalar.
using Region = std::vector<Span>;

/// The product of one ascending list of runs for each dimension: what two regions have in common.
using Selection = std::vector<std::vector<Interval>>;

Region region_of(const Box& box);
std::int64_t volume(const Box& box);
std::int64_t volume(const Region& region);
std::int64_t volume(const Selection& selection);

/// If `fine` is `coarse` with its first dimension split in several, how many of the old indices make one of the new
/// first dimension. Otherwise 0.
std::int64_t row_length(const Box& coarse, const Box& fine);

/// How many indices two spans have in common.
std::int64_t overlap(const Span& first, const Span& second);
/// How many elements two regions have in common.
std::int64_t overlap(const Region& first, const Region& second);
Selection intersect(const Region& first, const Region& second);

}  // namespace loopcast
