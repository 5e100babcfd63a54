#pragma once

// The values of an array that no file gives.

#include <cstdint>
#include <optional>

#include "mapper/frontend/frontend.hpp"
#include "support/record.hpp"

namespace loopcast::command {

/// Gives each element a value that depends only on the array's name, shape and type and on the element's place, so
/// not on the ranks. Integers lie in 1..99 and floating values in [0.5, 1.5). A square floating matrix is symmetric,
/// and its diagonal is raised until it dominates, so that factorisations are well conditioned.
class Seed {
 public:
  /// Each number of a complex number or a struct gets a value of its own.
  Seed(const Parameter& parameter, const Shape& shape, std::optional<Record> record = std::nullopt);

  /// The value of the element at this row-major offset, which the element type holds after rounding.
  [[nodiscard]] double at(std::int64_t offset) const;
  /// Stores `count` consecutive elements, from the one at `offset` on.
  void write(std::int64_t offset, std::int64_t count, void* elements) const;

 private:
  std::uint64_t stream_ = 0;
  std::int64_t order_ = 0;  ///< of a square floating matrix; otherwise 0
  Type type_;
  bool is_boolean_;
  std::optional<Record> record_;
};

}  // namespace loopcast::command
