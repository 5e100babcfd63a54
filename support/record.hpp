#pragma once

// The memory layout of one element of an array: a number, a pointer, a complex number or a struct.

#include <cstdint>
#include <string>
#include <vector>

#include "support/type.hpp"

namespace loopcast {

/// Numbers or pointers of one type that follow each other in a record.
struct Field {
  std::string name{};  ///< as in "at.x"; empty if the record is just this
  std::int64_t offset = 0;
  Type type = Type::f64;  ///< u64 for a pointer
  std::int64_t count = 1;
  bool is_pointer = false;
  bool is_boolean = false;
  bool operator==(const Field&) const = default;
};

/// The numbers of one type in an array of records form a plane. `struct { double x; int id; double m; }` has a plane of
/// doubles, with two for each element, and one of ints. Planes are what is distributed.
struct Record {
  enum class Kind : std::uint8_t { scalar, complex, structure };

  Kind kind = Kind::scalar;
  std::int64_t bytes = 0;
  std::int64_t alignment = 1;
  std::vector<Field> fields{};  ///< by offset; those of a union overlap

  static Record of(Type type);
  static Record complex_of(Type part);

  [[nodiscard]] bool has_pointers() const;
  /// Whether it is nothing but numbers of one type, so that an array of it is its own plane.
  [[nodiscard]] bool is_uniform() const;
  [[nodiscard]] bool has_overlaps() const;
  /// How many numbers of a type lie in the first bytes of an array of it. The count may be negative.
  [[nodiscard]] std::int64_t numbers_before(Type type, std::int64_t offset) const;
  /// The field in which a byte of an array of it lies; null for padding.
  [[nodiscard]] const Field* field_at(std::int64_t offset) const;
  /// The numbers in which an array of it is stored while it is whole.
  [[nodiscard]] Type word() const;
  [[nodiscard]] std::int64_t words() const { return bytes / static_cast<std::int64_t>(size_of(word())); }
  bool operator==(const Record&) const = default;
};

/// As in "double _Complex" and "struct of 56 bytes".
std::string describe(const Record& record);

/// Copy between `count` whole records and their numbers of one type.
void extract_plane(const Record& record, Type type, std::int64_t count, const std::byte* records, std::byte* plane);
void insert_plane(const Record& record, Type type, std::int64_t count, const std::byte* plane, std::byte* records);

/// Between a scalar and its bytes in memory.
Scalar load_scalar(Type type, const void* from);
void store_scalar(Type type, const Scalar& value, void* to);

}  // namespace loopcast
