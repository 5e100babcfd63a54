#include "runtime/array/store.hpp"

#include <algorithm>
#include <array>
#include <functional>
#include <numeric>
#include <span>
#include <utility>

#include "runtime/array/shape.hpp"

namespace loopcast::detail {
namespace {

/// The bytes from one row, or plane, to the next.
std::int64_t padded(std::int64_t bytes) {
  constexpr std::int64_t line = 64;
  if (bytes < 8 * line) return bytes;
  bytes = ceil_div(bytes, line) * line;
  return bytes % (16 * line) == 0 ? bytes + line : bytes;
}

/// The bytes of a patch as nested rows, whatever its order: the first level has the longest step.
struct MemorySpan {
  struct Level {
    std::int64_t step;
    std::int64_t count;
    std::int64_t reach;  ///< from the start of one item to its end
  };
  std::intptr_t start;
  std::int64_t run;  ///< the bytes of an innermost item
  std::array<Level, max_array_rank> levels{};
  std::size_t depth = 0;
  std::int64_t reach;

  explicit MemorySpan(const Patch& patch)
      : start(reinterpret_cast<std::intptr_t>(patch.data)), run(static_cast<std::int64_t>(patch.element_size)) {
    const std::int64_t size = run;
    for (std::size_t d = 0; d < patch.region.size(); ++d) {
      const std::int64_t count = patch.region[d].size();
      if (patch.strides[d] == 1) {
        run *= count;
      } else if (count > 1) {
        levels[depth++] = {patch.strides[d] * size, count, 0};
      }
    }
    if (depth > 1 && levels[0].step < levels[1].step) std::reverse(levels.begin(), levels.begin() + depth);
    reach = run;
    for (std::size_t level = depth; level-- > 0;) {
      levels[level].reach = reach;
      reach += (levels[level].count - 1) * levels[level].step;
    }
  }

  /// Calls `found` with each innermost item that meets the bytes from `lo` up to `hi`, until it returns true.
  template <class Found>
  bool any_within(std::intptr_t lo, std::intptr_t hi, const Found& found, std::size_t level, std::intptr_t base) const {
    if (level == depth) return base < hi && base + run > lo && found(base, base + run);
    const Level& items = levels[level];
    const std::int64_t end = std::min(items.count, ceil_div(hi - base, items.step));
    for (std::int64_t k = std::max<std::int64_t>(0, floor_div(lo - base - items.reach, items.step) + 1); k < end; ++k) {
      if (any_within(lo, hi, found, level + 1, base + (k * items.step))) return true;
    }
    return false;
  }
};

/// Sets `index` to the start of each run in turn. `order` lists the dimensions, that of the runs last.
void walk(const Selection& selection, std::span<const std::size_t> order, Shape& index,
          const std::function<void(std::int64_t)>& visit) {
  const std::size_t d = order.front();
  for (const Interval& run : selection[d]) {
    index[d] = run.lo;
    if (order.size() == 1) {
      visit(run.size());
    } else {
      for (; index[d] < run.hi; ++index[d]) walk(selection, order.subspan(1), index, visit);
    }
  }
}

}  // namespace

Store allocate(OwnershipPtr ownership, int rank, std::size_t element_size, const Shape& margins, Rows rows) {
  Store store{.ownership = std::move(ownership), .patch = {.element_size = element_size}, .margins = margins};
  const Box& frame = store.ownership->frame;
  store.margins.resize(frame.size(), 0);
  const std::optional<Region>& home = store.ownership->homes[rank];
  if (!home) return store;
  store.patch.region = *home;
  store.patch.strides.resize(frame.size());
  auto bytes = static_cast<std::int64_t>(element_size);
  for (std::size_t d = frame.size(); d-- > 0;) {
    Span& side = store.patch.region[d];
    if (side.block == 0) {
      side = {std::max(side.lo - store.margins[d], frame[d].lo), std::min(side.hi + store.margins[d], frame[d].hi)};
    }
    if (rows == Rows::padded) bytes = padded(bytes);
    store.patch.strides[d] = bytes / static_cast<std::int64_t>(element_size);
    bytes *= side.size();
  }
  store.buffer = Buffer::zeroed(bytes);
  store.patch.data = store.buffer.data();
  return store;
}

bool suits(const Store& store, const Ownership& ownership, const Shape& margins) {
  if (!store.ownership || store.ownership->digest != ownership.digest || store.is_column_major) return false;
  return std::equal(margins.begin(), margins.end(), store.margins.begin(), std::less_equal{});
}

std::byte* address_of(const Patch& patch, const Shape& index) {
  std::int64_t offset = 0;
  for (std::size_t d = 0; d < index.size(); ++d) offset += patch.region[d].position(index[d]) * patch.strides[d];
  return patch.data + (offset * static_cast<std::int64_t>(patch.element_size));
}

bool shares_memory(const Patch& first, const Patch& second) {
  if (first.data == nullptr || second.data == nullptr) return false;
  const MemorySpan one(first);
  const MemorySpan other(second);
  const auto meets_other = [&](std::intptr_t lo, std::intptr_t hi) {
    return other.any_within(lo, hi, [](std::intptr_t, std::intptr_t) { return true; }, 0, other.start);
  };
  return one.any_within(other.start, other.start + other.reach, meets_other, 0, one.start);
}

void for_each_run(const Store& store, int rank, Box box, const AnyArray::RunVisitor& visit, bool has_cells) {
  std::optional<Region> home = store.ownership->homes[rank];
  if (!home) return;
  Box frame = store.ownership->frame;
  const std::int64_t cell = has_cells ? box.back().hi : 1;
  if (has_cells) {
    home->pop_back();
    frame.pop_back();
    box.pop_back();
  }
  std::vector<std::size_t> order(frame.size());
  std::iota(order.begin(), order.end(), 0);
  if (store.is_column_major && store.patch.strides[order.back()] != cell) std::ranges::reverse(order);
  const bool is_dense = store.patch.strides[order.back()] == cell;
  const bool is_reframed = frame != box;
  const std::int64_t size = volume(box);
  const std::int64_t step = store.patch.strides[order.back()] * static_cast<std::int64_t>(store.patch.element_size);
  Shape index(frame.size());
  Shape first;
  walk(intersect(*home, *home), order, index, [&](std::int64_t count) {
    std::byte* data = address_of(store.patch, index);
    if (!is_reframed && is_dense) return visit({index.data(), order.back(), count, data});
    // A run of the frame may cross the rows of the box, and may end in spare cells.
    const std::int64_t start = offset_of(index, frame);
    const std::int64_t end = std::min(start + count, size);
    for (std::int64_t offset = start; offset < end; offset += count) {
      find_index(offset, box, first);
      count = is_dense ? std::min(end - offset, box.back().hi - first.back()) : 1;
      visit({first.data(), box.size() - 1, count, data + ((offset - start) * step)});
    }
  });
}

std::vector<LocalBox> local_boxes(Store& store, int rank, bool has_cells) {
  const std::optional<Region>& home = store.ownership->homes[rank];
  if (!home || volume(*home) == 0) return {};
  const Selection blocks = intersect(*home, *home);
  const std::int64_t cell = has_cells ? store.ownership->frame.back().hi : 1;
  std::vector<LocalBox> boxes{{{}, {}, {}, nullptr, store.buffer.share()}};
  for (std::size_t d = 0; d + (has_cells ? 1 : 0) < blocks.size(); ++d) {
    for (const LocalBox& outer : std::exchange(boxes, {})) {
      for (const Interval& block : blocks[d]) {
        LocalBox& box = boxes.emplace_back(outer);
        box.first.push_back(block.lo);
        box.count.push_back(block.size());
        box.strides.push_back(store.patch.strides[d] / cell);
      }
    }
  }
  for (LocalBox& box : boxes) {
    Shape index = box.first;
    index.resize(blocks.size());
    box.data = address_of(store.patch, index);
  }
  return boxes;
}

}  // namespace loopcast::detail
