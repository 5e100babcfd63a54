#include "support/linear.hpp"

#include <isl/mat.h>

#include <algorithm>
#include <numeric>

namespace loopcast {
namespace {

/// Divides by the greatest common divisor, and makes the first non-zero entry positive.
void normalise(Vector& vector) {
  std::int64_t divisor = 0;
  for (const std::int64_t entry : vector) divisor = std::gcd(divisor, entry);
  if (divisor == 0) return;
  if (*std::ranges::find_if(vector, [](std::int64_t entry) { return entry != 0; }) < 0) divisor = -divisor;
  for (std::int64_t& entry : vector) entry /= divisor;
}

Matrix take_rows(isl_mat* given) {
  const std::unique_ptr<isl_mat, isl_mat* (*)(isl_mat*)> matrix(given, isl_mat_free);
  if (!matrix) isl::exception::throw_invalid("no matrix", __FILE__, __LINE__);
  Matrix rows(isl_mat_rows(given), Vector(isl_mat_cols(given)));
  for (int r = 0; r < std::ssize(rows); ++r) {
    for (int c = 0; c < std::ssize(rows[r]); ++c)
      rows[r][c] = to_int64(isl::manage(isl_mat_get_element_val(given, r, c)));
  }
  return rows;
}

}  // namespace

std::int64_t dot(const Vector& first, const Vector& second) {
  return std::inner_product(first.begin(), first.end(), second.begin(), std::int64_t{0});
}

bool is_zero(const Vector& vector) {
  return std::ranges::all_of(vector, [](std::int64_t entry) { return entry == 0; });
}

Vector unit_vector(std::size_t length, std::size_t position) {
  Vector unit(length);
  unit[position] = 1;
  return unit;
}

Vector add_multiple(Vector first, std::int64_t factor, const Vector& second) {
  for (std::size_t k = 0; k < first.size(); ++k) first[k] += factor * second[k];
  return first;
}

Matrix null_space(const Matrix& rows, std::size_t length) {
  Matrix basis;
  for (std::size_t k = 0; k < length; ++k) basis.push_back(unit_vector(length, k));
  // Each row spends one basis vector to make all the others orthogonal to it.
  for (const Vector& row : rows) {
    const auto found = std::ranges::find_if(basis, [&](const Vector& vector) { return dot(row, vector) != 0; });
    if (found == basis.end()) continue;
    const Vector pivot = std::move(*found);
    basis.erase(found);
    for (Vector& vector : basis) {
      vector = add_multiple(add_multiple(Vector(length), dot(row, pivot), vector), -dot(row, vector), pivot);
      normalise(vector);
    }
  }
  return basis;
}

bool is_spanned(const Vector& vector, const Matrix& rows) {
  return std::ranges::all_of(null_space(rows, vector.size()),
                             [&](const Vector& free) { return dot(vector, free) == 0; });
}

Matrix inequalities_of(const isl::basic_set& set) {
  Matrix rows =
      take_rows(isl_basic_set_inequalities_matrix(set.get(), isl_dim_cst, isl_dim_param, isl_dim_set, isl_dim_div));
  for (const Vector& row :
       take_rows(isl_basic_set_equalities_matrix(set.get(), isl_dim_cst, isl_dim_param, isl_dim_set, isl_dim_div))) {
    rows.push_back(row);
    rows.push_back(add_multiple(Vector(row.size()), -1, row));
  }
  return rows;
}

}  // namespace loopcast
