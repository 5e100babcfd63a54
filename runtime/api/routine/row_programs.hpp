#pragma once

// From the log of some steps of an elimination to the code that repeats them on other columns.

#include <algorithm>
#include <vector>

#include "jit/codegen/row_operations.hpp"
#include "runtime/array/buffer.hpp"
#include "support/region.hpp"
#include "support/row_log.hpp"

namespace loopcast::detail {

struct RowProgram {
  std::vector<std::int32_t> code{};  ///< its rows are handles. The first word is the number of its sources
  std::vector<std::byte> factors{};
  std::vector<std::int32_t> moves{};  ///< in pairs: a row, and the handle that it ends with
};

/// The memory of a `RowLog`.
class RowLogger {
 public:
  RowLogger(std::int64_t rows, std::int64_t steps);

  /// An empty log. Only one is in use at a time.
  RowLog begin();
  /// Notes the order of the rows, or goes back to the one that it has noted.
  void keep_order() { kept_ = handles_; }
  void restore_order() { std::ranges::copy(kept_, handles_.begin()); }
  [[nodiscard]] const std::vector<std::int32_t>& handles() const { return handles_; }

  /// The additions and scalings of some steps.
  void compile(Interval steps, Type type, RowProgram& program);
  void find_moves(RowProgram& program) const;

 private:
  template <class T>
  class Compiler;

  std::int64_t pitch_;
  std::vector<std::int32_t> handles_;
  std::vector<std::int32_t> kept_;
  std::vector<std::int32_t> holders_;
  std::vector<RowLog::Step> steps_;
  Buffer factors_;
  Buffer is_added_;
  std::vector<std::int16_t> counts_;  ///< by handle, for the compiler
};

}  // namespace loopcast::detail
