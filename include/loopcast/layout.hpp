#pragma once

#include <cstdint>
#include <memory>
#include <vector>

#include "loopcast/export.h"

namespace loopcast {

namespace detail {
struct Internals;
struct LayoutRecipe;
}  // namespace detail

/// One number for each dimension, the outermost first: extents, or the index of an element.
using Shape = std::vector<std::int64_t>;

enum class Order {
  row_major,     ///< the last index varies fastest
  column_major,  ///< the first index varies fastest
};

/// Which rank holds which elements of an array, and how it stores them: densely in row-major order, unless said
/// otherwise. Making a layout is local and never fails; it is checked when a `View` is made and used.
class LOOPCAST_API Layout {
 public:
  /// This rank holds `count` indices from `first` on, perhaps none. The boxes of all ranks must tile the array.
  static Layout box(Shape shape, Shape first, Shape count);
  /// Every rank holds the same copy of the whole array.
  static Layout replicated(Shape shape);
  static Layout on_rank(Shape shape, int rank);
  /// Blocks are dealt out in turn to a grid of ranks in row-major order. Ranks beyond the grid hold nothing.
  static Layout block_cyclic(Shape shape, Shape grid, Shape block);
  /// The matrix of a ScaLAPACK descriptor of nine integers, on a BLACS grid of this size and order.
  static Layout scalapack(const int* descriptor, int grid_rows, int grid_columns, Order grid_order = Order::row_major);

  /// Storage has this many more cells on both sides of every dimension, at the array's edge too.
  [[nodiscard]] Layout with_ghosts(std::int64_t cells) const;
  [[nodiscard]] Layout with_ghosts(Shape cells) const;
  [[nodiscard]] Layout with_order(Order storage_order) const;
  /// A stored row (a column, if column-major) takes this many cells, ghosts included.
  [[nodiscard]] Layout with_leading_dimension(std::int64_t cells) const;
  /// For a block-cyclic layout: `ranks[p]` takes the place in the grid that rank p had.
  [[nodiscard]] Layout with_ranks(std::vector<int> ranks) const;
  /// The `count` indices from `first` on, as an array of their own that starts at 0. The storage stays as it is.
  [[nodiscard]] Layout section(Shape first, Shape count) const;

  /// The extents of the storage that `rank` needs, with ghosts and leading dimension; of a box, the caller's.
  /// Throws if the layout is not valid.
  [[nodiscard]] Shape stored_shape(int rank) const;

 private:
  friend struct detail::Internals;
  explicit Layout(detail::LayoutRecipe recipe);
  std::shared_ptr<const detail::LayoutRecipe> recipe_;
};

}  // namespace loopcast
