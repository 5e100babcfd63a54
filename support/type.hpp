#pragma once

#include <cstddef>
#include <cstdint>

namespace loopcast {

/// The arithmetic types of C that a nest may use, by width. `_Bool` is a u8 that holds 0 or 1.
enum class Type : std::uint8_t { i8, u8, i16, u16, i32, u32, i64, u64, f32, f64 };

constexpr bool is_floating(Type type) {
  return type == Type::f32 || type == Type::f64;
}

constexpr bool is_signed_integer(Type type) {
  return type == Type::i8 || type == Type::i16 || type == Type::i32 || type == Type::i64;
}

constexpr std::size_t size_of(Type type) {
  if (is_floating(type)) return type == Type::f32 ? 4 : 8;
  return std::size_t{1} << (static_cast<unsigned>(type) / 2);
}

/// The type as C spells it.
constexpr const char* name_of(Type type) {
  constexpr const char* names[] = {"int8_t",   "uint8_t", "int16_t",  "uint16_t", "int32_t",
                                   "uint32_t", "int64_t", "uint64_t", "float",    "double"};
  return names[static_cast<unsigned>(type)];
}

/// Calls `function` with a zero of the C++ type that `type` stands for.
template <class Function>
decltype(auto) visit_type(Type type, Function function) {
  switch (type) {
    // NOLINTBEGIN(bugprone-branch-clone): the branches differ in type
    case Type::i8:
      return function(std::int8_t{});
    case Type::u8:
      return function(std::uint8_t{});
    case Type::i16:
      return function(std::int16_t{});
    case Type::u16:
      return function(std::uint16_t{});
    case Type::i32:
      return function(std::int32_t{});
    case Type::u32:
      return function(std::uint32_t{});
    case Type::i64:
      return function(std::int64_t{});
    case Type::u64:
      return function(std::uint64_t{});
    case Type::f32:
      return function(float{});
    default:
      return function(double{});
      // NOLINTEND(bugprone-branch-clone)
  }
}

/// A scalar argument, already converted to its parameter's type.
struct Scalar {
  std::int64_t integer = 0;  ///< if the parameter is an integer; the bits, if it is a uint64_t
  double real = 0;           ///< if it is floating; a float is widened
};

/// An associative and commutative way to fold values into a cell. Subtraction from a cell counts as a sum.
/// On floating types `min` and `max` are C's fmin and fmax, whose neutral value is NaN.
enum class Reduction : std::uint8_t { none, sum, product, min, max, bit_and, bit_or, bit_xor };

enum class FloatMode : std::uint8_t { relaxed, strict };

}  // namespace loopcast
