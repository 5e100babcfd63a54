#pragma once

#include <cstdint>
#include <string>

#include "mapper/frontend/frontend.hpp"
#include "support/record.hpp"

namespace loopcast {

/// How an array differs from the reference's.
struct Comparison {
  std::int64_t differing = 0;   ///< elements that the mode does not allow
  std::int64_t not_finite = 0;  ///< elements of the result that are NaN or infinite
  std::string worst{};          ///< if any differ, as in "[3][1] is 2.5 instead of 2"
};

/// Compares two whole row-major arrays. Integers must be equal, and so must the bits of floating values in strict
/// mode, but for any NaN being equal to any NaN. Relaxed mode allows e (|b| + mean |b|) around a finite expected
/// value b, with e = 1e-9 for double and 5e-4 for float. The mean is that of the finite values.
Comparison compare(Type type, const Shape& shape, const void* actual, const void* expected, FloatMode mode);

/// The same for each member of a struct. The parts of a complex number are taken together. Padding does not count.
Comparison compare(const Record& record, const Shape& shape, const void* actual, const void* expected, FloatMode mode);

}  // namespace loopcast
