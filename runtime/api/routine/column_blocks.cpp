#include "runtime/api/routine/column_blocks.hpp"

#include <algorithm>
#include <cstring>
#include <utility>

namespace loopcast::detail {
namespace {

/// Calls `function` with a zero of the floating type of that size.
template <class Function>
void visit_size(std::int64_t size, const Function& function) {
  size == sizeof(float) ? function(float{}) : function(double{});
}

}  // namespace

ColumnBlocks::ColumnBlocks(const Store& store, int rank, Type type, int dimension, std::int64_t width, bool is_foreign,
                           RowOperationsFunction function)
    : size_(static_cast<std::int64_t>(size_of(type))),
      dimension_(dimension),
      width_(width),
      rows_(store.ownership->frame[1 - dimension].hi),
      function_(function),
      room_(((2 * width) + 1) * width * size_),
      panel_(dimension == 0 ? rows_ * width * size_ : 0) {
  const std::int64_t columns = store.ownership->frame[dimension].hi;
  for (std::int64_t number = rank; number * width < columns; number += std::ssize(store.ownership->homes)) {
    Shape corner(2);
    corner[dimension] = number * width;
    stored_stride_ = store.patch.strides[0];
    Block& block = blocks_[number] = {address_of(store.patch, corner), stored_stride_,
                                      std::min(width, columns - (number * width))};
    if (dimension == 0 && is_foreign) block.own = Buffer(rows_ * block.width * size_);
  }
  for (auto& [number, block] : blocks_) {
    if (dimension != 0) break;
    block.stored = block.data;
    if (is_foreign) block.data = block.own.data();
    block.stride = block.width;
    transpose(block.stored, stored_stride_, panel_.data(), block.width, block.width, rows_);
    std::memcpy(block.data, panel_.data(), rows_ * block.width * size_);
  }
}

void ColumnBlocks::finish() {
  for (const auto& [number, block] : blocks_) {
    if (block.stored == nullptr) continue;
    std::memcpy(panel_.data(), block.data, rows_ * block.width * size_);
    transpose(panel_.data(), block.width, block.stored, stored_stride_, rows_, block.width);
  }
}

void ColumnBlocks::transpose(const std::byte* from, std::int64_t from_stride, std::byte* to, std::int64_t to_stride,
                             std::int64_t rows, std::int64_t columns) const {
  constexpr std::int64_t tile = 16;
  visit_size(size_, [&]<class T>(T) {
    const auto* source = reinterpret_cast<const T*>(from);
    auto* target = reinterpret_cast<T*>(to);
    for (std::int64_t first = 0; first < rows; first += tile) {
      for (std::int64_t column = 0; column < columns; ++column) {
        for (std::int64_t row = first; row < std::min(rows, first + tile); ++row)
          target[(column * to_stride) + row] = source[(row * from_stride) + column];
      }
    }
  });
}

void ColumnBlocks::compute(const RowProgram& program, Interval columns) {
  if (columns.empty() || program.code.size() < 2) return;
  function_(&program.code[1], std::ssize(program.code) - 1, program.factors.data(), program.code[0], start_of(columns),
            block_of(columns).stride, columns.size(), room_.data());
}

void ColumnBlocks::move(const RowProgram& program, Interval columns) {
  if (columns.empty()) return;
  const std::vector<std::int32_t>& moves = program.moves;
  const std::int64_t bytes = columns.size() * size_;
  const std::int64_t stride = block_of(columns).stride * size_;
  if (room_.size() < moves.size() / 2 * bytes) room_ = Buffer(moves.size() / 2 * bytes);
  std::byte* const start = start_of(columns);
  for (std::size_t at = 0; at < moves.size(); at += 2)
    std::memcpy(room_.data() + (at / 2 * bytes), start + (moves[at + 1] * stride), bytes);
  for (std::size_t at = 0; at < moves.size(); at += 2)
    std::memcpy(start + (moves[at] * stride), room_.data() + (at / 2 * bytes), bytes);
}

void ColumnBlocks::copy_panel(Interval columns, const std::vector<std::int32_t>& handles, bool is_taken) {
  const std::int64_t count = columns.size();
  const std::int64_t row_step = dimension_ == 0 ? 1 : count;
  const std::int64_t column_step = dimension_ == 0 ? rows_ : 1;
  const std::int64_t stride = block_of(columns).stride;
  visit_size(size_, [&]<class T>(T) {
    auto* const block = reinterpret_cast<T*>(start_of(columns));
    auto* const panel = reinterpret_cast<T*>(panel_.data());
    for (std::int64_t row = 0; row < rows_; ++row) {
      T* const stored = block + (handles[row] * stride);
      T* const copy = panel + (row * row_step);
      for (std::int64_t column = 0; column < count && is_taken; ++column) copy[column * column_step] = stored[column];
      for (std::int64_t column = 0; column < count && !is_taken; ++column) stored[column] = copy[column * column_step];
    }
  });
}

control::Part ColumnBlocks::take_panel(Interval columns, const std::vector<std::int32_t>& handles) {
  if (std::cmp_less(panel_.size(), rows_ * columns.size() * size_)) panel_ = Buffer(rows_ * columns.size() * size_);
  if (!columns.empty()) copy_panel(columns, handles, true);
  control::Part part{.data = panel_.data()};
  part.first[dimension_] = columns.lo;
  part.count[dimension_] = columns.size();
  part.count[1 - dimension_] = rows_;
  part.stride[0] = part.count[1];
  part.stride[1] = 1;
  return part;
}

void ColumnBlocks::put_panel(Interval columns, const std::vector<std::int32_t>& handles) {
  if (!columns.empty()) copy_panel(columns, handles, false);
}

}  // namespace loopcast::detail
