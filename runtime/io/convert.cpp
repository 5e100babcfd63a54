#include "runtime/io/convert.hpp"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <limits>

namespace loopcast::detail {
namespace {

// A long double holds every value of every element type, so all conversions can pass through it.
static_assert(std::numeric_limits<long double>::digits >= 64);

template <class T>
long double read_value(const std::byte* from) {
  T value;
  std::memcpy(&value, from, sizeof value);
  return value;
}

template <class T>
bool write_exactly(long double value, std::byte* to) {
  using Limits = std::numeric_limits<T>;
  const bool is_special = !std::isfinite(value);
  if (is_special ? Limits::is_integer : value < Limits::lowest() || value > Limits::max()) return false;
  const auto narrowed = static_cast<T>(value);
  std::memcpy(to, &narrowed, sizeof narrowed);
  return is_special || narrowed == value;
}

}  // namespace

void swap_bytes(std::byte* data, std::int64_t count, std::size_t element_size) {
  for (std::int64_t k = 0; k < count; ++k, data += element_size) std::reverse(data, data + element_size);
}

std::optional<long double> convert(Type from_type, const std::byte* from, Type to_type, std::byte* to,
                                   std::int64_t count) {
  const auto read = visit_type(from_type, [](auto zero) { return &read_value<decltype(zero)>; });
  const auto write = visit_type(to_type, [](auto zero) { return &write_exactly<decltype(zero)>; });
  for (std::int64_t k = 0; k < count; ++k, from += size_of(from_type), to += size_of(to_type)) {
    if (!write(read(from), to)) return read(from);
  }
  return std::nullopt;
}

std::optional<long double> first_beyond_one(const std::byte* data, std::int64_t count) {
  const std::byte* found = std::find_if(data, data + count, [](std::byte value) { return value > std::byte{1}; });
  return found == data + count ? std::nullopt : std::optional<long double>(std::to_integer<int>(*found));
}

}  // namespace loopcast::detail
