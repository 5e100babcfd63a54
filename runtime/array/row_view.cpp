#include "runtime/array/row_view.hpp"

#include <algorithm>
#include <cstring>
#include <utility>

#include "runtime/array/store.hpp"

namespace loopcast::detail {

RowView RowView::of(const Patch& patch, const Box& frame, int dimension, Interval rows) {
  RowView view{.element_size = patch.element_size, .rows = rows};
  bool is_contiguous = true;
  for (int d = static_cast<int>(frame.size()) - 1; d >= 0; --d) {
    const std::int64_t stride = rows.empty() ? view.piece : patch.strides[d];
    if (d == dimension) view.stride = stride;
    if (d == dimension || frame[d].hi == 1) continue;
    is_contiguous &= stride == view.piece;
    if (is_contiguous) {
      view.piece *= frame[d].hi;
      continue;
    }
    const std::vector<std::int64_t> inner = std::exchange(view.starts, {});
    for (std::int64_t index = 0; index < frame[d].hi; ++index) {
      for (const std::int64_t start : inner) view.starts.push_back((index * stride) + start);
    }
  }
  Shape corner(frame.size());
  corner[dimension] = rows.lo;
  if (!rows.empty()) view.data = address_of(patch, corner);
  return view;
}

RowView RowView::packed(std::byte* data, std::size_t element_size, std::int64_t length, Interval rows) {
  return {data, element_size, rows, length, length};
}

std::byte* RowView::pack(Interval some, std::byte* to) const {
  for_each_span(some, [&](std::int64_t first, std::int64_t count) {
    std::memcpy(to, at(first), count * element_size);
    to += count * element_size;
  });
  return to;
}

const std::byte* RowView::unpack(Interval some, const std::byte* from) const {
  for_each_span(some, [&](std::int64_t first, std::int64_t count) {
    std::memcpy(at(first), from, count * element_size);
    from += count * element_size;
  });
  return from;
}

std::optional<Borders> borders_of(const Ownership& ownership, const Box& frame, int dimension) {
  if (ownership.frame != frame || ownership.is_replicated) return std::nullopt;
  Borders borders{0};
  Region slab = region_of(frame);
  for (const std::optional<Region>& home : ownership.homes) {
    slab[dimension] = {borders.back(), home ? (*home)[dimension].hi : borders.back()};
    if (home && *home != slab) return std::nullopt;
    borders.push_back(slab[dimension].hi);
  }
  return borders;
}

OwnershipPtr slabs_between(const Borders& borders, const Box& frame, int dimension) {
  Homes homes(borders.size() - 1, region_of(frame));
  for (std::size_t rank = 0; rank < homes.size(); ++rank)
    (*homes[rank])[dimension] = {borders[rank], borders[rank + 1]};
  return place(frame, std::move(homes));
}

int home_of(const Borders& borders, std::int64_t row) {
  return static_cast<int>(std::ranges::upper_bound(borders, row) - borders.begin()) - 1;
}

}  // namespace loopcast::detail
