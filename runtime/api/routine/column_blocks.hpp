#pragma once

// A rank's columns of a matrix that is dealt out in blocks of columns, and the row operations on them.

#include <map>

#include "mapper/region/opaque_text.hpp"
#include "runtime/api/routine/row_programs.hpp"
#include "runtime/array/store.hpp"

namespace loopcast::detail {

/// Columns are given by their indices in the matrix, and must lie in one of the rank's blocks.
class ColumnBlocks {
 public:
  /// The store is cyclic along `dimension` in blocks of `width`. If that is the first, each block is transposed until
  /// `finish`, and in place unless its memory `is_foreign`.
  ColumnBlocks(const Store& store, int rank, Type type, int dimension, std::int64_t width, bool is_foreign,
               RowOperationsFunction function);
  void finish();

  [[nodiscard]] std::int64_t rows() const { return rows_; }

  /// Its additions and scalings, by handle.
  void compute(const RowProgram& program, Interval columns);
  void move(const RowProgram& program, Interval columns);

  /// Copies a few columns for a kernel, which sees each row at the place of its handle; and back, by other handles.
  control::Part take_panel(Interval columns, const std::vector<std::int32_t>& handles);
  void put_panel(Interval columns, const std::vector<std::int32_t>& handles);

 private:
  struct Block {
    std::byte* data = nullptr;
    std::int64_t stride = 0;
    std::int64_t width = 0;
    std::byte* stored = nullptr;  ///< where a transposed one comes from
    Buffer own{};
  };

  [[nodiscard]] const Block& block_of(Interval columns) const { return blocks_.at(columns.lo / width_); }
  [[nodiscard]] std::byte* start_of(Interval columns) const {
    return block_of(columns).data + (columns.lo % width_ * size_);
  }
  void copy_panel(Interval columns, const std::vector<std::int32_t>& handles, bool is_taken);
  void transpose(const std::byte* from, std::int64_t from_stride, std::byte* to, std::int64_t to_stride,
                 std::int64_t rows, std::int64_t columns) const;

  std::int64_t size_;  ///< of an element
  int dimension_;
  std::int64_t width_;
  std::int64_t rows_;
  std::int64_t stored_stride_ = 0;
  RowOperationsFunction function_;
  std::map<std::int64_t, Block> blocks_;
  Buffer room_;
  Buffer panel_;
};

}  // namespace loopcast::detail
