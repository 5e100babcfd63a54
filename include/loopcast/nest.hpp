#pragma once

#include <array>
#include <complex>
#include <cstddef>
#include <cstdint>
#include <initializer_list>
#include <memory>
#include <optional>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

#include "loopcast/array.hpp"
#include "loopcast/error.hpp"
#include "loopcast/export.h"

namespace loopcast {

namespace detail {
struct Callable;
}  // namespace detail

class Members;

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
  template <class T>
  Argument(const std::complex<T>& value) : kind_(Kind::complex), real_(value.real()), imaginary_(value.imag()) {}
  Argument(const Members& members) : kind_(Kind::members), address_(&members) {}

 private:
  friend struct detail::Internals;
  friend class Members;
  enum class Kind { integer, unsigned_integer, real, array, variable, complex, members, plane };

  Kind kind_;
  bool is_const_ = false;
  ElementType type_ = ElementType::float64;
  std::int64_t integer_ = 0;
  double real_ = 0;
  double imaginary_ = 0;
  const void* address_ = nullptr;
};

/// A struct, by value or by pointer, as in `Members{{"n", n}, {"u", u}, {"limits", Members{{"most", 5}}}}`. A member
/// that the routine never reads needs no value. To get a number back, give the address of a variable.
class Members {
 public:
  using Member = std::pair<std::string, Argument>;

  Members() = default;
  Members(std::initializer_list<Member> members) {
    for (const Member& member : members) add(member.first, member.second);
  }

  /// The name may have dots, as "limits.most" has.
  void add(const std::string& name, const Argument& value) {
    if (value.kind_ != Argument::Kind::members) {
      list_.emplace_back(name, value);
      return;
    }
    const std::vector<Member> inner = static_cast<const Members*>(value.address_)->list_;
    for (const Member& member : inner) list_.emplace_back(name + "." + member.first, member.second);
  }

 private:
  friend struct detail::Internals;
  std::vector<Member> list_;
};

/// What a C function has returned. It converts to any arithmetic type, as in C.
class Result {
 public:
  template <class T, std::enable_if_t<std::is_arithmetic_v<T>, int> = 0>
  operator T() const {
    if (!type_) throw Error(Error::Kind::bad_input, "the function has returned no value");
    if (*type_ >= ElementType::float32) return static_cast<T>(real_);
    if (*type_ == ElementType::uint64) return static_cast<T>(static_cast<std::uint64_t>(integer_));
    return static_cast<T>(integer_);
  }

  /// Nothing for a function of type void.
  [[nodiscard]] std::optional<ElementType> type() const { return type_; }

 private:
  friend struct detail::Internals;
  std::optional<ElementType> type_;
  std::int64_t integer_ = 0;
  double real_ = 0;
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

  enum class Format { text, json, html };

  /// Collective. Called like the C function: maps and compiles the first time, and then only runs.
  template <class... Arguments>
  Result operator()(Arguments&&... arguments) const {
    const std::array<Argument, sizeof...(Arguments)> list{Argument(arguments)...};
    call(list.data(), list.size());
    return result();
  }
  void call(const std::vector<Argument>& arguments) const { call(arguments.data(), arguments.size()); }

  /// Collective. Plans and compiles such a call, and moves each `Array` into its layout, but runs nothing.
  /// An array that is filled or loaded afterwards goes straight to where the call needs it.
  void prepare(const std::vector<Argument>& arguments) const;

  // The rest is local.

  [[nodiscard]] const std::string& name() const;
  /// A struct is listed by the members that the routine uses, as "mesh.n". The globals that it uses come last.
  [[nodiscard]] const std::vector<Parameter>& parameters() const;
  /// The function's own parameters, in the order of a call.
  [[nodiscard]] const std::vector<std::string>& argument_names() const;
  /// Gives a global to the later calls. A number is stored once; an array or a variable must outlive those calls.
  void bind(const std::string& name, const Argument& value) const;
  /// Of the last call. It is the same on all ranks.
  [[nodiscard]] Result result() const;
  [[nodiscard]] Statistics statistics() const;
  /// The plan of the last call or `prepare`; before either, the mapping for unknown sizes.
  [[nodiscard]] std::string explain(Format format = Format::text) const;

 private:
  friend struct detail::Internals;
  explicit Nest(std::shared_ptr<detail::Callable> state);
  void call(const Argument* arguments, std::size_t count) const;

  std::shared_ptr<detail::Callable> state_;
};

}  // namespace loopcast
