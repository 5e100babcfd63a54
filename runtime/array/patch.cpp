#include "runtime/array/patch.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <cstring>

namespace loopcast {
namespace {

std::int64_t index_count(const std::vector<Interval>& runs) {
  std::int64_t count = 0;
  for (const Interval& run : runs) count += run.size();
  return count;
}

/// One end of a copy: a patch, or the selection itself in packed form.
struct End {
  const Span* spans = nullptr;                       ///< null if packed
  std::array<std::int64_t, max_array_rank> steps{};  ///< in bytes

  explicit End(const Patch& patch) : spans(patch.region.data()) {
    for (std::size_t d = 0; d < patch.strides.size(); ++d) steps[d] = patch.strides[d] * patch.element_size;
  }

  End(const Selection& selection, std::size_t element_size) {
    auto step = static_cast<std::int64_t>(element_size);
    for (std::size_t d = selection.size(); d-- > 0;) {
      steps[d] = step;
      if (d > 0) step *= index_count(selection[d]);
    }
  }

  /// The offset of a run that has `earlier` selected indices before it.
  [[nodiscard]] std::int64_t offset(std::size_t d, const Interval& run, std::int64_t earlier) const {
    return (spans == nullptr ? earlier : spans[d].position(run.lo)) * steps[d];
  }
};

/// The rows and columns of a block, and the bytes from one to the next at both ends.
struct Block {
  std::int64_t rows;
  std::int64_t columns;
  std::int64_t from_row;
  std::int64_t from_column;
  std::int64_t to_row;
  std::int64_t to_column;
};

/// Element by element, in strips narrow enough for the lines of a transposed end to stay in the cache.
template <std::size_t Size>
void copy_elements(const Block block, const std::byte* from, std::byte* to) {
  constexpr std::int64_t strip = 8;
  for (std::int64_t start = 0; start < block.columns; start += strip) {
    const std::int64_t end = std::min(block.columns, start + strip);
    for (std::int64_t row = 0; row < block.rows; ++row) {
      for (std::int64_t column = start; column < end; ++column) {
        std::memcpy(to + (row * block.to_row) + (column * block.to_column),
                    from + (row * block.from_row) + (column * block.from_column), Size);
      }
    }
  }
}

/// The processor does not foresee short rows that lie far apart, as those of a column do. A block's rows go on in the
/// next, so this asks for some that may not exist, which is harmless.
void prefetch_rows_after(const Block& block, std::int64_t row_bytes, const std::byte* from, const std::byte* to) {
  constexpr std::int64_t longest = 512;
  constexpr std::int64_t cache_line = 64;
  const auto ask = [&](const std::byte* corner, std::int64_t stride) {
    for (std::int64_t row = block.rows; row < 2 * block.rows && stride > 2 * longest; ++row) {
      const std::uintptr_t start = reinterpret_cast<std::uintptr_t>(corner) + (row * stride);
      for (std::uintptr_t line = start & -cache_line; line < start + row_bytes; line += cache_line)
        __builtin_prefetch(reinterpret_cast<const void*>(line), 0, 2);
    }
  };
  if (row_bytes > longest || block.rows == 1) return;
  ask(from, block.from_row);
  ask(to, block.to_row);
}

void copy_block(const Block& block, std::int64_t size, const std::byte* from, std::byte* to) {
  constexpr std::int64_t worth_a_call = 4;
  const std::int64_t row_bytes = block.columns * size;
  const bool is_dense = block.from_column == size && block.to_column == size;
  if (is_dense) prefetch_rows_after(block, row_bytes, from, to);
  if (is_dense && block.from_row == row_bytes && block.to_row == row_bytes) {
    std::memcpy(to, from, block.rows * row_bytes);
  } else if (is_dense && block.columns >= worth_a_call) {
    for (std::int64_t row = 0; row < block.rows; ++row) {
      std::memcpy(to + (row * block.to_row), from + (row * block.from_row), row_bytes);
    }
  } else {
    constexpr std::array by_size{copy_elements<1>, copy_elements<2>, copy_elements<4>, copy_elements<8>};
    by_size[std::countr_zero(static_cast<std::uint64_t>(size))](block, from, to);
  }
}

/// Walks the runs of the outer dimensions, and copies the last two as blocks.
struct Copier {
  const Selection& selection;
  End source;
  End target;
  std::int64_t size;

  void run(const std::byte* from, std::byte* to) const {
    if (selection.empty()) {
      std::memcpy(to, from, size);
    } else if (selection.size() == 1) {
      copy_rows(1, from, to);
    } else {
      descend(0, from, to);
    }
  }

  void descend(std::size_t d, const std::byte* from, std::byte* to) const {
    // Few rows at a time share the look-up of each run of columns, and still stream through memory.
    constexpr std::int64_t band = 16;
    const bool is_rows = d + 2 == selection.size();
    const std::int64_t stride = is_rows ? band : 1;
    std::int64_t earlier = 0;
    for (const Interval& run : selection[d]) {
      const std::byte* run_from = from + source.offset(d, run, earlier);
      std::byte* run_to = to + target.offset(d, run, earlier);
      for (std::int64_t k = 0; k < run.size(); k += stride) {
        if (is_rows) {
          copy_rows(std::min(band, run.size() - k), run_from + (k * source.steps[d]), run_to + (k * target.steps[d]));
        } else {
          descend(d + 1, run_from + (k * source.steps[d]), run_to + (k * target.steps[d]));
        }
      }
      earlier += run.size();
    }
  }

  void copy_rows(std::int64_t rows, const std::byte* from, std::byte* to) const {
    const std::size_t last = selection.size() - 1;
    const std::size_t before = last == 0 ? 0 : last - 1;
    Block block{rows, 0, source.steps[before], source.steps[last], target.steps[before], target.steps[last]};
    std::int64_t earlier = 0;
    for (const Interval& run : selection[last]) {
      block.columns = run.size();
      copy_block(block, size, from + source.offset(last, run, earlier), to + target.offset(last, run, earlier));
      earlier += run.size();
    }
  }
};

}  // namespace

Patch dense_patch(std::byte* data, const Region& region, std::size_t element_size) {
  Patch patch{data, region, std::vector<std::int64_t>(region.size(), 1), element_size};
  for (std::size_t d = region.size(); d-- > 1;) patch.strides[d - 1] = patch.strides[d] * region[d].size();
  return patch;
}

void copy(const Selection& selection, const Patch& from, const Patch& to) {
  Copier{selection, End(from), End(to), static_cast<std::int64_t>(from.element_size)}.run(from.data, to.data);
}

void pack(const Selection& selection, const Patch& from, std::byte* packed) {
  const std::size_t size = from.element_size;
  Copier{selection, End(from), End(selection, size), static_cast<std::int64_t>(size)}.run(from.data, packed);
}

void unpack(const Selection& selection, const std::byte* packed, const Patch& to) {
  const std::size_t size = to.element_size;
  Copier{selection, End(selection, size), End(to), static_cast<std::int64_t>(size)}.run(packed, to.data);
}

std::byte* packed_address(const Selection& selection, const Patch& patch) {
  std::int64_t offset = 0;
  std::int64_t packed_stride = 1;
  for (std::size_t d = selection.size(); d-- > 0;) {
    const std::int64_t count = index_count(selection[d]);
    if (count == 0) return nullptr;
    const std::int64_t first = patch.region[d].position(selection[d].front().lo);
    const bool has_gaps = patch.region[d].position(selection[d].back().hi) - first != count;
    if (has_gaps || (count > 1 && patch.strides[d] != packed_stride)) return nullptr;
    offset += first * patch.strides[d];
    packed_stride *= count;
  }
  return patch.data + (offset * static_cast<std::int64_t>(patch.element_size));
}

}  // namespace loopcast
