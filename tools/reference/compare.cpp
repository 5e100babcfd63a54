#include "tools/reference/compare.hpp"

#include <fmt/format.h>

#include <cmath>
#include <limits>
#include <numeric>
#include <span>
#include <type_traits>

namespace loopcast {
namespace {

template <class Real>
long double mean_magnitude(std::span<const Real> values) {
  long double sum = 0;  // wide enough that a sum of doubles cannot overflow
  std::int64_t count = 0;
  for (const Real value : values) {
    if (!std::isfinite(value)) continue;
    sum += std::abs(value);
    ++count;
  }
  return count == 0 ? 0 : sum / count;
}

/// Positive if the mode does not allow `actual`, and the larger the worse.
template <class Real>
long double excess(Real actual, Real expected, FloatMode mode, long double mean) {
  constexpr long double tolerance = std::is_same_v<Real, float> ? 5e-4 : 1e-9;
  if (std::isnan(actual) && std::isnan(expected)) return 0;
  if (actual == expected) return mode == FloatMode::strict && std::signbit(actual) != std::signbit(expected) ? 1 : 0;
  if (!std::isfinite(actual) || !std::isfinite(expected)) return std::numeric_limits<long double>::infinity();
  const long double distance = std::abs(static_cast<long double>(actual) - expected);
  return mode == FloatMode::strict ? distance : distance - (tolerance * (std::abs(expected) + mean));
}

std::string subscripts(std::int64_t offset, const Shape& shape) {
  std::string text;
  for (auto extent = shape.rbegin(); extent != shape.rend(); offset /= *extent++) {
    text.insert(0, fmt::format("[{}]", offset % *extent));
  }
  return text;
}

template <class Value>
Comparison compare_values(const Shape& shape, std::span<const Value> actual, std::span<const Value> expected,
                          FloatMode mode) {
  Comparison comparison;
  long double mean = 0;
  if constexpr (std::is_floating_point_v<Value>) mean = mean_magnitude(expected);
  long double greatest = 0;
  std::size_t worst = 0;
  for (std::size_t k = 0; k < actual.size(); ++k) {
    long double fault = actual[k] == expected[k] ? 0 : 1;
    if constexpr (std::is_floating_point_v<Value>) {
      fault = excess(actual[k], expected[k], mode, mean);
      if (!std::isfinite(actual[k])) ++comparison.not_finite;
    }
    if (fault > 0) ++comparison.differing;
    if (fault > greatest) {
      greatest = fault;
      worst = k;
    }
  }
  if (comparison.differing > 0) {
    comparison.worst = fmt::format("{} is {} instead of {}", subscripts(worst, shape), actual[worst], expected[worst]);
  }
  return comparison;
}

}  // namespace

Comparison compare(Type type, const Shape& shape, const void* actual, const void* expected, FloatMode mode) {
  std::size_t count = 1;
  for (const std::int64_t extent : shape) count *= extent;
  return visit_type(type, [&]<class Value>(Value) {
    return compare_values<Value>(shape, {static_cast<const Value*>(actual), count},
                                 {static_cast<const Value*>(expected), count}, mode);
  });
}

Comparison compare(const Record& record, const Shape& shape, const void* actual, const void* expected, FloatMode mode) {
  if (record.kind == Record::Kind::scalar) return compare(record.word(), shape, actual, expected, mode);
  const std::int64_t count = std::reduce(shape.begin(), shape.end(), std::int64_t{1}, std::multiplies{});
  const std::vector<Field> both_parts{{.type = record.word(), .count = 2}};
  Comparison all;
  for (const Field& field : record.kind == Record::Kind::complex ? both_parts : record.fields) {
    const Record one{Record::Kind::structure, record.bytes, record.alignment, {field}};
    const std::size_t bytes = count * field.count * size_of(field.type);
    std::vector<std::byte> numbers(2 * bytes);
    extract_plane(one, field.type, count, static_cast<const std::byte*>(actual), numbers.data());
    extract_plane(one, field.type, count, static_cast<const std::byte*>(expected), numbers.data() + bytes);
    Shape whole = shape;
    if (field.count > 1) whole.push_back(field.count);
    const Comparison own = compare(field.type, whole, numbers.data(), numbers.data() + bytes, mode);
    if (own.differing > 0 && all.differing == 0)
      all.worst = own.worst + (field.name.empty() ? "" : " in the member " + field.name);
    all.differing = std::min(count, all.differing + own.differing);
    all.not_finite = std::min(count, all.not_finite + own.not_finite);
  }
  return all;
}

}  // namespace loopcast
