#include "support/record.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <bit>
#include <cstring>
#include <type_traits>

#include "support/region.hpp"

namespace loopcast {
namespace {

std::int64_t bytes_of(const Field& field) {
  return field.count * static_cast<std::int64_t>(size_of(field.type));
}

/// Calls `visit` with the offsets of each run of numbers among the records and in the plane, and with its bytes.
template <class Visit>
void for_each_run(const Record& record, Type type, std::int64_t count, const Visit& visit) {
  if (record.is_uniform()) {
    if (count > 0) visit(0, 0, count * record.bytes);
    return;
  }
  std::int64_t in_plane = 0;
  for (std::int64_t element = 0; element < count; ++element) {
    for (const Field& field : record.fields) {
      if (field.type != type || field.is_pointer) continue;
      visit((element * record.bytes) + field.offset, in_plane, bytes_of(field));
      in_plane += bytes_of(field);
    }
  }
}

}  // namespace

Record Record::of(Type type) {
  const auto bytes = static_cast<std::int64_t>(size_of(type));
  return {Kind::scalar, bytes, bytes, {{.type = type}}};
}

Record Record::complex_of(Type part) {
  const auto bytes = static_cast<std::int64_t>(size_of(part));
  return {Kind::complex, 2 * bytes, bytes, {{"real", 0, part}, {"imag", bytes, part}}};
}

bool Record::has_pointers() const {
  return std::ranges::any_of(fields, &Field::is_pointer);
}

bool Record::is_uniform() const {
  std::int64_t end = 0;
  for (const Field& field : fields) {
    if (field.is_pointer || field.type != fields[0].type || field.offset != end) return false;
    end += bytes_of(field);
  }
  return !fields.empty() && end == bytes;
}

bool Record::has_overlaps() const {
  return std::ranges::adjacent_find(fields, [](const Field& first, const Field& second) {
           return first.offset + bytes_of(first) > second.offset;
         }) != fields.end();
}

std::int64_t Record::numbers_before(Type type, std::int64_t offset) const {
  const std::int64_t elements = floor_div(offset, bytes);
  const std::int64_t rest = offset - (elements * bytes);
  std::int64_t count = 0;
  for (const Field& field : fields) {
    if (field.type != type || field.is_pointer) continue;
    const std::int64_t begun = (rest - field.offset) / static_cast<std::int64_t>(size_of(type));
    count += (elements * field.count) + std::clamp<std::int64_t>(begun, 0, field.count);
  }
  return count;
}

const Field* Record::field_at(std::int64_t offset) const {
  const std::int64_t rest = offset - (floor_div(offset, bytes) * bytes);
  const auto found = std::ranges::find_if(
      fields, [&](const Field& field) { return rest >= field.offset && rest < field.offset + bytes_of(field); });
  return found == fields.end() ? nullptr : &*found;
}

Type Record::word() const {
  if (is_uniform()) return fields[0].type;
  const int doublings = std::countr_zero(static_cast<std::uint64_t>(std::min<std::int64_t>(alignment, 8)));
  return static_cast<Type>((2 * doublings) + 1);
}

std::string describe(const Record& record) {
  if (record.kind == Record::Kind::structure) return fmt::format("struct of {} bytes", record.bytes);
  return fmt::format("{}{}", name_of(record.word()), record.kind == Record::Kind::complex ? " _Complex" : "");
}

void extract_plane(const Record& record, Type type, std::int64_t count, const std::byte* records, std::byte* plane) {
  for_each_run(record, type, count, [&](std::int64_t whole, std::int64_t part, std::int64_t bytes) {
    std::memcpy(plane + part, records + whole, bytes);
  });
}

void insert_plane(const Record& record, Type type, std::int64_t count, const std::byte* plane, std::byte* records) {
  for_each_run(record, type, count, [&](std::int64_t whole, std::int64_t part, std::int64_t bytes) {
    std::memcpy(records + whole, plane + part, bytes);
  });
}

Scalar load_scalar(Type type, const void* from) {
  return visit_type(type, [&]<class Value>(Value value) -> Scalar {
    std::memcpy(&value, from, sizeof value);
    if constexpr (std::is_floating_point_v<Value>) return {.real = static_cast<double>(value)};
    return {.integer = static_cast<std::int64_t>(+value)};
  });
}

void store_scalar(Type type, const Scalar& value, void* to) {
  visit_type(type, [&]<class Value>(Value) {
    const auto narrow = is_floating(type) ? static_cast<Value>(value.real) : static_cast<Value>(value.integer);
    std::memcpy(to, &narrow, sizeof narrow);
  });
}

}  // namespace loopcast
