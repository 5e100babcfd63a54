#pragma once

// The body of a sweep, as it acts on a column that is not at hand. The values of that column are replaced by the
// numbers of the rows that hold them, and its arithmetic by calls that write a `RowLog`.

#include <map>
#include <optional>

#include "mapper/region/residual.hpp"

namespace loopcast::control {

struct SweptColumn {
  /// For the elements in that column, the number of their log.
  std::map<int, int> logs{};
  int dimension = 1;  ///< of the columns
  Expr step{};        ///< its number in the logs
};

/// Nothing unless all that it does to the column are row operations.
std::optional<Steps> logging_sweep(Residual& residual, Steps body, const SweptColumn& column, FloatMode mode);

/// The C of those calls. `hooks->context` points to the logs.
extern const char* const row_log_helpers;

}  // namespace loopcast::control
