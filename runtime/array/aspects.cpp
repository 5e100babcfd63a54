#include "runtime/array/aspects.hpp"

#include <algorithm>
#include <utility>

namespace loopcast::detail {

Store transposed(const Store& store) {
  const Ownership& old = *store.ownership;
  const Box frame(old.frame.rbegin(), old.frame.rend());
  Homes homes = old.homes;
  for (std::optional<Region>& home : homes) {
    if (home) std::ranges::reverse(*home);
  }
  std::optional<Distribution> distribution = old.distribution;
  if (distribution) std::ranges::reverse(distribution->axes);
  Store turned{old.is_replicated ? replicate(frame, static_cast<int>(homes.size())) : place(frame, homes, distribution),
               store.patch};
  std::ranges::reverse(turned.patch.region);
  std::ranges::reverse(turned.patch.strides);
  return turned;
}

std::optional<Store> in_rows(const Store& store, const Box& frame, int rank) {
  const Ownership& old = *store.ownership;
  const std::int64_t row = row_length(old.frame, frame);
  if (row == 0 || store.is_column_major) return std::nullopt;
  const auto added = static_cast<std::ptrdiff_t>(frame.size() - old.frame.size());
  const auto whole_rows_of = [&](const Region& region) {
    Region rows = region_of(frame);
    rows[0] = {ceil_div(region[0].lo, row), region[0].hi / row};
    std::copy_backward(region.begin() + 1, region.end(), rows.end());
    return rows;
  };
  Homes homes = old.homes;
  for (std::optional<Region>& home : homes) {
    if (!home) continue;
    const Span& side = home->front();
    if (side.block > 0 || side.lo % row != 0 || side.hi % row != 0) return std::nullopt;
    home = whole_rows_of(*home);
  }
  Store rows{old.is_replicated
                 ? replicate(frame, static_cast<int>(homes.size()))
                 : place(frame, homes, old.distribution ? old.distribution->in_rows(frame) : std::nullopt),
             {.element_size = store.patch.element_size}};
  if (!homes[rank]) return rows;
  // Ghost cells count as far as they make whole rows.
  Patch& patch = rows.patch = store.patch;
  patch.region = whole_rows_of(store.patch.region);
  patch.data += ((patch.region[0].lo * row) - store.patch.region[0].lo) * patch.strides[0] *
                static_cast<std::int64_t>(patch.element_size);
  for (auto d = added; d > 0; --d) patch.strides.insert(patch.strides.begin(), patch.strides[0] * frame[d].size());
  return rows;
}

bool Window::can_show(const Store& whole) {
  const Ownership& ownership = *whole.ownership;
  const auto is_cyclic = [](const Axis& axis) { return axis.parts > 1 && axis.block > 0; };
  return ownership.is_replicated ||
         (ownership.distribution && std::ranges::none_of(ownership.distribution->axes, is_cyclic));
}

void Window::lay_out(const Store& whole, const Interval& rows, int rank) {
  const Ownership& old = *whole.ownership;
  whole_digest_ = 0;
  Box frame = old.frame;
  range_ = std::exchange(frame[0], {0, rows.size()});
  Homes homes = old.homes;
  for (std::optional<Region>& home : homes) {
    if (!home) continue;
    for (Span& side : *home) side = {side.lo, side.hi};
    Span& side = home->front();
    for (const std::int64_t cut : {side.lo, side.hi}) {
      if (cut < rows.hi) range_.lo = std::max(range_.lo, std::min(cut, rows.lo));
      if (cut > rows.lo) range_.hi = std::min(range_.hi, std::max(cut, rows.hi));
    }
    side = {std::max(side.lo, rows.lo) - rows.lo, std::min(side.hi, rows.hi) - rows.lo};
  }
  const int ranks = static_cast<int>(homes.size());
  store_ = allocate(old.is_replicated ? replicate(frame, ranks) : place(frame, std::move(homes)), rank,
                    whole.patch.element_size);
  patch_ = store_.patch;
  own_ = intersect(patch_.region, patch_.region);
  rows_ = frame[0];
  whole_digest_ = old.digest;
}

void Window::open(const Store& whole, const Interval& rows, int rank) {
  if (whole_digest_ != whole.ownership->digest || rows.size() != rows_.size() || rows.lo < range_.lo ||
      rows.hi > range_.hi)
    lay_out(whole, rows, rank);
  const std::int64_t shift = rows.lo - std::exchange(rows_, rows).lo;
  if (patch_.data == nullptr) return;
  patch_.region[0] = {patch_.region[0].lo + shift, patch_.region[0].hi + shift};
  own_[0][0] = {patch_.region[0].lo, patch_.region[0].hi};
  copy(own_, whole.patch, patch_);
}

void Window::close(const Store& whole) const {
  if (patch_.data != nullptr) copy(own_, patch_, whole.patch);
}

}  // namespace loopcast::detail
