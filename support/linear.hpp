#pragma once

// Exact linear algebra on small integer matrices.

#include <cstddef>
#include <cstdint>
#include <vector>

#include "support/isl.hpp"

namespace loopcast {

using Vector = std::vector<std::int64_t>;
using Matrix = std::vector<Vector>;  ///< by rows

std::int64_t dot(const Vector& first, const Vector& second);
bool is_zero(const Vector& vector);
Vector unit_vector(std::size_t length, std::size_t position);
/// first + factor * second.
Vector add_multiple(Vector first, std::int64_t factor, const Vector& second);

/// A basis of the vectors of this length that are orthogonal to all rows. The first non-zero entry of each is positive.
Matrix null_space(const Matrix& rows, std::size_t length);
/// Whether `vector` is a rational combination of the rows.
bool is_spanned(const Vector& vector, const Matrix& rows);

/// A set's constraints as rows r that mean r . (1, parameters, dimensions, local variables) >= 0.
/// An equality gives two rows.
Matrix inequalities_of(const isl::basic_set& set);

}  // namespace loopcast
