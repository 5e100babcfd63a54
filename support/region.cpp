#include "support/region.hpp"

#include <algorithm>

namespace loopcast {
namespace {

template <class Visit>
void for_each_shared_run(const Span& first, const Span& second, Visit visit) {
  std::int64_t from = std::max(first.lo, second.lo);
  while (true) {
    const Interval mine = first.run_from(from);
    if (mine.empty()) return;
    const Interval theirs = second.run_from(mine.lo);
    if (theirs.empty()) return;
    const Interval shared{theirs.lo, std::min(mine.hi, theirs.hi)};
    if (!shared.empty()) visit(shared);
    from = std::max(shared.lo, shared.hi);
  }
}

}  // namespace

Interval Span::run_from(std::int64_t index) const {
  index = std::max(index, lo);
  if (block == 0) return {index, hi};
  std::int64_t start = phase + (floor_div(index - phase, period) * period);
  if (index >= start + block) start += period;
  return {std::max(index, start), std::min(hi, start + block)};
}

std::int64_t row_length(const Box& coarse, const Box& fine) {
  if (coarse.empty() || fine.size() <= coarse.size() || volume(fine) == 0 || volume(fine) != volume(coarse) ||
      !std::equal(coarse.rbegin(), coarse.rend() - 1, fine.rbegin()))
    return 0;
  return coarse[0].size() / fine[0].size();
}

Region region_of(const Box& box) {
  Region region;
  for (const Interval& side : box) region.push_back({side.lo, side.hi});
  return region;
}

std::int64_t volume(const Box& box) {
  std::int64_t count = 1;
  for (const Interval& side : box) count *= side.size();
  return count;
}

std::int64_t volume(const Region& region) {
  std::int64_t count = 1;
  for (const Span& side : region) count *= side.size();
  return count;
}

std::int64_t volume(const Selection& selection) {
  std::int64_t count = 1;
  for (const std::vector<Interval>& runs : selection) {
    std::int64_t side = 0;
    for (const Interval& run : runs) side += run.size();
    count *= side;
  }
  return count;
}

std::int64_t overlap(const Span& first, const Span& second) {
  if (first.block == 0 || second.block == 0) {
    Span shared = first.block == 0 ? second : first;
    shared.lo = std::max(first.lo, second.lo);
    shared.hi = std::min(first.hi, second.hi);
    return shared.size();
  }
  // Of two patterns that share their blocks, the sparser lies wholly within the other, or wholly outside.
  const bool is_first_sparser = first.period >= second.period;
  const Span& sparse = is_first_sparser ? first : second;
  const Span& dense = is_first_sparser ? second : first;
  if (sparse.block == dense.block && sparse.period % dense.period == 0 && dense.period % dense.block == 0 &&
      (sparse.phase - dense.phase) % dense.block == 0) {
    return (sparse.phase - dense.phase) % dense.period == 0 ? overlap(sparse, Span{dense.lo, dense.hi}) : 0;
  }
  std::int64_t count = 0;
  for_each_shared_run(first, second, [&](const Interval& run) { count += run.size(); });
  return count;
}

std::int64_t overlap(const Region& first, const Region& second) {
  std::int64_t count = 1;
  for (std::size_t d = 0; d < first.size() && count != 0; ++d) count *= overlap(first[d], second[d]);
  return count;
}

Selection intersect(const Region& first, const Region& second) {
  Selection shared(first.size());
  for (std::size_t d = 0; d < first.size(); ++d) {
    for_each_shared_run(first[d], second[d], [&](const Interval& run) { shared[d].push_back(run); });
  }
  return shared;
}

}  // namespace loopcast
