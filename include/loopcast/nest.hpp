#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>
#include <type_traits>
#include <vector>

#include "loopcast/array.hpp"
#include "loopcast/export.h"

namespace loopcast {

namespace detail {
struct NestState;
}  // namespace detail

/// One argument of a call. It refers to its array or variable, which must outlive it.
class Argument {
 public:
  template <class T, std::enable_if_t<std::is_integral_v<T> || std::is_enum_v<T>, int> = 0>
  Argument(T value)
      : kind_(std::is_unsigned_v<T> ? Kind::unsigned_integer : Kind::integer),
        integer_(static_cast<std::int64_t>(value)) {}
  Argument(double value) : kind_(Kind::real), real_(value) {}
  Argument(AnyArray& array) : kind_(Kind::array), address_(&array) {}
  Argument(const AnyArray& array) : kind_(Kind::array), is_const_(true), address_(&array) {}
  /// One variable, of which every rank has a copy, for a pointer parameter. A result reaches every copy.
  template <class T, std::enable_if_t<std::is_arithmetic_v<T>, int> = 0>
  Argument(T* variable)
      : kind_(Kind::variable), is_const_(std::is_const_v<T>), type_(element_type_of<T>()), address_(variable) {}

 private:
  friend struct detail::Internals;
  enum class Kind { integer, unsigned_integer, real, array, variable };

  Kind kind_;
  bool is_const_ = false;
  ElementType type_ = ElementType::float64;
  std::int64_t integer_ = 0;
  double real_ = 0;
  const void* address_ = nullptr;
};

/// A C function that runs across the ranks of a runtime. Copies share their plans.
class LOOPCAST_API Nest {
 public:
  struct Parameter {
    std::string name;
    ElementType type;  ///< of the scalar, or of an element
    int dimensions;    ///< 0 for a scalar, 1 for a plain pointer
    bool is_written;
  };

  /// The figures of this rank.
  struct Statistics {
    /// One-time work for this nest so far.
    double parse_seconds = 0;
    double map_seconds = 0;
    double compile_seconds = 0;
    /// The payload of the last call, the moving of its arguments included.
    std::int64_t bytes_sent = 0;
    std::int64_t bytes_received = 0;
    std::int64_t messages_sent = 0;
    /// The most memory in loopcast's arrays and buffers during the last call.
    std::int64_t peak_bytes = 0;
  };

  enum class Format { text, json };

  /// Collective. Called like the C function: maps and compiles the first time, and then only runs.
  template <class... Arguments>
  void operator()(Arguments&&... arguments) const {
    const std::array<Argument, sizeof...(Arguments)> list{Argument(arguments)...};
    call(list.data(), list.size());
  }
  void call(const std::vector<Argument>& arguments) const { call(arguments.data(), arguments.size()); }

  /// Collective. Plans and compiles such a call, and moves each `Array` into its layout, but runs nothing.
  /// An array that is filled or loaded afterwards goes straight to where the call needs it.
  void prepare(const std::vector<Argument>& arguments) const;

  // The rest is local.

  [[nodiscard]] const std::string& name() const;
  [[nodiscard]] const std::vector<Parameter>& parameters() const;
  [[nodiscard]] Statistics statistics() const;
  /// The plan of the last call or `prepare`; before either, the mapping for unknown sizes.
  [[nodiscard]] std::string explain(Format format = Format::text) const;

 private:
  friend struct detail::Internals;
  explicit Nest(std::shared_ptr<detail::NestState> state);
  void call(const Argument* arguments, std::size_t count) const;

  std::shared_ptr<detail::NestState> state_;
};

}  // namespace loopcast
