#include "mapper/ir/polytope.hpp"

#include <algorithm>
#include <cstdlib>
#include <numeric>

#include "support/lasting.hpp"

namespace loopcast {
namespace {

/// Constraints past these limits are dropped, which can only enlarge the polytope.
constexpr std::size_t most_rows = 96;
constexpr std::int64_t largest_factor = std::int64_t{1} << 20;
constexpr std::int64_t largest_constant = std::int64_t{1} << 40;

/// Rounds each row to integers, and keeps the tightest of those that differ in their constant alone.
void tidy(Matrix& rows) {
  for (Vector& row : rows) {
    std::int64_t divisor = 0;
    for (std::size_t c = 1; c < row.size(); ++c) divisor = std::gcd(divisor, row[c]);
    if (divisor <= 1) continue;
    for (std::int64_t& entry : row) entry = floor_div(entry, divisor);
  }
  const auto used = [](const Vector& row) {
    return std::count_if(row.begin() + 1, row.end(), [](auto c) { return c != 0; });
  };
  std::erase_if(rows, [&](const Vector& row) {
    return (used(row) == 0 && row[0] >= 0) || std::abs(row[0]) > largest_constant ||
           std::any_of(row.begin() + 1, row.end(), [](auto c) { return std::abs(c) > largest_factor; });
  });
  std::ranges::sort(rows, [](const Vector& a, const Vector& b) {
    const auto order = std::lexicographical_compare_three_way(a.begin() + 1, a.end(), b.begin() + 1, b.end());
    return order != 0 ? order < 0 : a[0] < b[0];
  });
  const auto repeats = std::ranges::unique(
      rows, [](const Vector& a, const Vector& b) { return std::equal(a.begin() + 1, a.end(), b.begin() + 1); });
  rows.erase(repeats.begin(), repeats.end());
  if (rows.size() <= most_rows) return;
  std::ranges::stable_sort(rows, {}, used);
  rows.resize(most_rows);
}

void eliminate(Matrix& rows, int column) {
  // An equality gives a substitution, and so spares the products of all lower and upper bounds.
  const auto equality = std::ranges::find_if(rows, [&](const Vector& row) {
    return row[column] > 0 && std::ranges::count(rows, add_multiple(Vector(row.size()), -1, row)) > 0;
  });
  const auto cancel = [&](const Vector& row, const Vector& positive) {
    return add_multiple(add_multiple(Vector(row.size()), positive[column], row), -row[column], positive);
  };
  Matrix kept;
  for (const Vector& row : rows) {
    if (row[column] == 0) {
      kept.push_back(row);
    } else if (equality != rows.end()) {
      kept.push_back(cancel(row, *equality));
    } else if (row[column] < 0) {
      for (const Vector& other : rows) {
        if (other[column] > 0) kept.push_back(cancel(row, other));
      }
    }
  }
  tidy(kept);
  rows = std::move(kept);
}

/// Eliminates the columns first <= c < last.
Matrix without(Matrix rows, int first, int last) {
  for (int column = last - 1; column >= first; --column) eliminate(rows, column);
  return rows;
}

/// The row times `sign`, without `column`.
Linear to_linear(const Vector& row, int column, std::int64_t sign) {
  Linear form{.constant = sign * row[0], .divisor = column > 0 ? std::abs(row[column]) : 1};
  for (int c = 1; c < std::ssize(row); ++c) {
    if (c != column && row[c] != 0) form.terms.emplace_back(c - 1, sign * row[c]);
  }
  return form;
}

Bounds bounds_of(const Matrix& rows, int column) {
  Bounds bounds;
  for (const Vector& row : rows) {
    if (row[column] > 0) bounds.lower.push_back(to_linear(row, column, -1));
    if (row[column] < 0) bounds.upper.push_back(to_linear(row, column, 1));
  }
  return bounds;
}

std::vector<Linear> tests_of(const Matrix& rows) {
  std::vector<Linear> tests;
  for (const Vector& row : rows) tests.push_back(to_linear(row, 0, 1));
  return tests;
}

}  // namespace

Polytope::Polytope(const isl::basic_set& set, const std::vector<std::string>& parameters)
    : parameters_(static_cast<int>(parameters.size())), dimensions_(isl_basic_set_dim(set.get(), isl_dim_set)) {
  std::vector<int> columns{0};
  for (int k = 0; k < isl_basic_set_dim(set.get(), isl_dim_param); ++k) {
    const auto named = std::ranges::find(parameters, isl_basic_set_get_dim_name(set.get(), isl_dim_param, k));
    if (named == parameters.end()) throw std::logic_error("a set has a parameter that has no value");
    columns.push_back(1 + static_cast<int>(named - parameters.begin()));
  }
  const int width = 1 + parameters_ + dimensions_;
  const int locals = isl_basic_set_dim(set.get(), isl_dim_div);
  for (int column = 1 + parameters_; column < width + locals; ++column) columns.push_back(column);
  for (const Vector& given : inequalities_of(set)) {
    Vector& row = rows_.emplace_back(width + locals);
    for (std::size_t c = 0; c < given.size(); ++c) row[columns[c]] = given[c];
  }
  tidy(rows_);
  rows_ = without(rows_, width, width + locals);
  for (Vector& row : rows_) row.resize(width);
}

std::vector<Linear> Polytope::conditions() const {
  return tests_of(without(rows_, 1 + parameters_, 1 + parameters_ + dimensions_));
}

Bounds Polytope::range(const Affine& function) const {
  const int width = 1 + parameters_ + dimensions_;
  Matrix rows = rows_;
  for (Vector& row : rows) row.push_back(0);
  Vector definition(width + 1);
  definition[0] = function.constant;
  std::ranges::copy(function.sizes, definition.begin() + 1);
  std::ranges::copy(function.linear, definition.begin() + 1 + parameters_);
  definition[width] = -1;
  rows.push_back(definition);
  rows.push_back(add_multiple(Vector(width + 1), -1, definition));
  // The function's own dimensions go first, while its definition can still stand in for them.
  for (int d = 0; d < dimensions_; ++d) {
    if (function.linear[d] != 0) eliminate(rows, 1 + parameters_ + d);
  }
  return bounds_of(without(rows, 1 + parameters_, width), width);
}

Bounds Polytope::range_of_dimension(int dimension) const {
  return range({.linear = unit_vector(dimensions_, dimension)});
}

BoxFormula::Part Polytope::range_of_parameter(int position) const {
  Matrix rows = without(rows_, position + 2, 1 + parameters_ + dimensions_);
  const Bounds bounds = bounds_of(rows, position + 1);
  std::erase_if(rows, [&](const Vector& row) { return row[position + 1] != 0; });
  return {tests_of(rows), {bounds}};
}

std::vector<Bounds> Polytope::nested_bounds() const {
  std::vector<Bounds> levels(dimensions_);
  Matrix rows = rows_;
  for (int d = dimensions_ - 1; d >= 0; --d) {
    levels[d] = bounds_of(rows, 1 + parameters_ + d);
    eliminate(rows, 1 + parameters_ + d);
  }
  return levels;
}

std::vector<Polytope> polytopes_of(const isl::set& set, const std::vector<std::string>& parameters) {
  std::vector<Polytope> parts;
  for (const isl::basic_set& part : basic_sets_of(isl_call(isl_set_make_disjoint, set)))
    parts.emplace_back(part, parameters);
  return parts;
}

Counter::Counter(const Polytope& polytope)
    : conditions_(polytope.conditions()),
      levels_(polytope.nested_bounds()),
      first_level_(polytope.parameters()),
      shapes_inner_(levels_.size()) {
  for (const Bounds& level : levels_) {
    for (const std::vector<Linear>* side : {&level.lower, &level.upper}) {
      for (const Linear& bound : *side) {
        for (const auto& term : bound.terms) {
          if (term.first >= first_level_) shapes_inner_[term.first - first_level_] = true;
        }
      }
    }
  }
}

double Counter::count(const Vector& values) const {
  if (std::ranges::any_of(conditions_, [&](const Linear& test) { return test.numerator(values.data()) < 0; })) return 0;
  Vector& point = own_of_thread<Vector, Counter>();
  point.assign(values.begin(), values.begin() + first_level_);
  point.resize(first_level_ + levels_.size());
  return count_from(0, point.data(), 4);
}

double Counter::count_from(std::size_t level, std::int64_t* values, std::int64_t samples) const {
  if (level == levels_.size()) return 1;
  const Interval range = levels_[level].evaluate(values);
  const std::int64_t slices = std::min(range.size(), shapes_inner_[level] ? samples : 1);
  double sum = 0;
  for (std::int64_t slice = 0; slice < slices; ++slice) {
    values[first_level_ + level] = range.lo + (range.size() / slices * slice) +
                                   (range.size() % slices * slice / slices) + ((range.size() - 1) / slices / 2);
    sum += count_from(level + 1, values, slices > 1 ? std::max<std::int64_t>(1, samples - 1) : samples);
  }
  return slices == 0 ? 0 : sum * static_cast<double>(range.size()) / static_cast<double>(slices);
}

}  // namespace loopcast
