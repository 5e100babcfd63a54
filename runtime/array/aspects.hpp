#pragma once

// Other ways to index the memory of a store, so that a nest can run on it in place. They own no memory.

#include <optional>

#include "runtime/array/store.hpp"

namespace loopcast::detail {

/// With the dimensions in reverse order. That of a column-major store is row-major.
Store transposed(const Store& store);

/// In a frame that splits the first dimension into rows. Nothing unless every rank holds whole rows.
std::optional<Store> in_rows(const Store& store, const Box& frame, int rank);

/// A copy of a few rows of a store, as an array of their own. While the rows move on within the same homes, it keeps
/// its ownership and its memory, so a call on it can be replayed.
class Window {
 public:
  /// Whether the ranks hold the rows of this store in blocks.
  static bool can_show(const Store& whole);

  /// Copies the rows in.
  void open(const Store& whole, const Interval& rows, int rank);
  /// Copies them back.
  void close(const Store& whole) const;

  [[nodiscard]] const Store& store() const { return store_; }

 private:
  void lay_out(const Store& whole, const Interval& rows, int rank);

  Store store_;
  std::uint64_t whole_digest_ = 0;
  Interval range_;  ///< within which the rows have these homes
  Interval rows_;
  Patch patch_;  ///< the same memory, in the indices of the whole
  Selection own_;
};

}  // namespace loopcast::detail
