#pragma once

// An array seen as rows: a row is all the elements that have one index in some dimension.

#include <cstdint>
#include <optional>
#include <vector>

#include "runtime/array/ownership.hpp"
#include "runtime/array/patch.hpp"

namespace loopcast::detail {

/// Where consecutive rows lie in memory. Within a row, an element goes by its offset in row-major order.
struct RowView {
  std::byte* data = nullptr;
  std::size_t element_size = 0;
  Interval rows{};
  std::int64_t stride = 0;              ///< in elements, as all that follow
  std::int64_t piece = 1;               ///< the length of the contiguous pieces of a row
  std::vector<std::int64_t> starts{0};  ///< of those

  /// Some rows of a row-major patch, which is whole in the other dimensions of the frame.
  static RowView of(const Patch& patch, const Box& frame, int dimension, Interval rows);
  static RowView packed(std::byte* data, std::size_t element_size, std::int64_t length, Interval rows);

  [[nodiscard]] std::int64_t length() const { return piece * std::ssize(starts); }
  [[nodiscard]] bool is_packed() const { return starts.size() == 1 && stride == piece; }
  [[nodiscard]] bool holds(std::int64_t row) const { return row >= rows.lo && row < rows.hi; }
  /// From `data` to an element.
  [[nodiscard]] std::int64_t index(std::int64_t row, std::int64_t offset) const {
    return ((row - rows.lo) * stride) + (offset < piece ? offset : starts[offset / piece] + (offset % piece));
  }
  [[nodiscard]] std::int64_t extent() const { return rows.empty() ? 0 : index(rows.hi - 1, length() - 1) + 1; }
  [[nodiscard]] std::byte* at(std::int64_t index) const {
    return data + (index * static_cast<std::int64_t>(element_size));
  }
  /// The same rows of a parallel array of bytes.
  [[nodiscard]] RowView over(std::byte* bytes) const { return {bytes, 1, rows, stride, piece, starts}; }

  /// Calls `visit(index, count)` for the contiguous stretches of some rows, in the order in which they are packed.
  template <class Visit>
  void for_each_span(Interval some, const Visit& visit) const {
    if (is_packed()) return visit(index(some.lo, 0), some.size() * piece);
    for (std::int64_t row = some.lo; row < some.hi; ++row) {
      for (const std::int64_t start : starts) visit(index(row, 0) + start, piece);
    }
  }
  /// Each gives the end of the packed bytes.
  std::byte* pack(Interval some, std::byte* to) const;
  const std::byte* unpack(Interval some, const std::byte* from) const;
};

/// Rank r is the home of the rows from `borders[r]` up to `borders[r + 1]`.
using Borders = std::vector<std::int64_t>;

/// Nothing unless the homes are slabs of the frame in that dimension, in the order of the ranks.
std::optional<Borders> borders_of(const Ownership& ownership, const Box& frame, int dimension);
OwnershipPtr slabs_between(const Borders& borders, const Box& frame, int dimension);
int home_of(const Borders& borders, std::int64_t row);

}  // namespace loopcast::detail
