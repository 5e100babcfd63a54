#pragma once

#include <cstdint>

namespace loopcast {

/// What some steps of an elimination do to any column on one side of their panel. A kernel writes it.
///
/// Rows are not moved while it is written. A *handle* is the number that a row had before the first step. In each step
/// one row is the source: it may be scaled, and multiples of it are added to other rows, once to each.
struct RowLog {
  struct Step {
    std::int64_t source = -1;  ///< its handle
    std::int64_t scaling = 0;  ///< of these bits
    double scale = 1;
    std::int64_t has_added = 0;
  };
  static constexpr int scales = 1;
  static constexpr int divides = 2;
  static constexpr int scales_afterwards = 4;

  std::int64_t rows = 0;
  std::int64_t pitch = 0;           ///< from one step to the next, in the last two tables
  std::int64_t has_failed = 0;      ///< the steps have done something else
  std::int64_t duplicates = 0;      ///< of handles, in the middle of a swap
  std::int32_t* handles = nullptr;  ///< by row
  std::int32_t* holders = nullptr;  ///< by handle, the number of rows that have it
  Step* steps = nullptr;
  double* factors = nullptr;  ///< by step and handle
  std::uint8_t* is_added = nullptr;
};

}  // namespace loopcast
