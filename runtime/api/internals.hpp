#pragma once

// What lies behind the public classes, for the runtime itself and for the `loopcast` command.

#include <string>

#include "loopcast/loopcast.hpp"
#include "mapper/allocation/settings.hpp"
#include "mapper/control/signature.hpp"
#include "runtime/transport/channel.hpp"

namespace loopcast::detail {

constexpr Type type_of(ElementType type) {
  return static_cast<Type>(type);
}

constexpr ElementType element_type_of(Type type) {
  return static_cast<ElementType>(type);
}

static_assert(type_of(loopcast::element_type_of<std::uint16_t>()) == Type::u16 &&
              type_of(loopcast::element_type_of<double>()) == Type::f64);

/// Refuses an option that is out of range.
Settings settings_of(const Options& options);

/// Refuses a weight for an array that the nest does not have.
void check_weights(const Settings& settings, const Signature& signature);

/// Reads a nest file and its includes on this rank, as a sealed source.
Source read_source(const std::string& path, const SourceOptions& options);

/// Collective. Unless the source is sealed, rank 0 reads what it includes for all.
Nest add_nest(const Runtime& runtime, const Source& source);

Channel& channel_of(const Runtime& runtime);

/// Of one element.
std::size_t bytes_of(const ElementFormat& format);

ElementFormat format_of(const Record& record);

/// Tells an array the members of its elements, for its files. An array of `_Bool` then loads only 0 and 1.
void set_record(AnyArray& array, const Record& record);

const Signature& signature_of(const Nest& nest);

/// Gives the globals and the static variables of a routine their first values again.
void reset_globals(const Nest& nest);

/// The sealed source, which every rank holds.
const Source& source_of(const Nest& nest);

inline Argument argument_of(Type type, const Scalar& value) {
  if (is_floating(type)) return value.real;
  return type == Type::u64 ? Argument(static_cast<std::uint64_t>(value.integer)) : Argument(value.integer);
}

inline Argument variable_of(Type type, void* address) {
  return visit_type(type, [&]<class Value>(Value) { return Argument(static_cast<Value*>(address)); });
}

/// The one friend of the public classes.
struct Internals {
  using ArgumentKind = Argument::Kind;

  static const std::shared_ptr<RuntimeState>& state(const Runtime& runtime) { return runtime.state_; }
  static Callable& state(const Nest& nest) { return *nest.state_; }
  /// Refuses an array that has been moved from.
  static ArrayState& state(const AnyArray& array);
  static const LayoutRecipe& recipe(const Layout& layout) { return *layout.recipe_; }
  static Nest nest(std::shared_ptr<Callable> state) { return Nest(std::move(state)); }

  static ArgumentKind kind(const Argument& argument) { return argument.kind_; }
  static bool is_const(const Argument& argument) { return argument.is_const_; }
  static Type type(const Argument& argument) { return type_of(argument.type_); }
  static Scalar scalar(const Argument& argument) { return {argument.integer_, argument.real_}; }
  static const void* address(const Argument& argument) { return argument.address_; }
  static double imaginary(const Argument& argument) { return argument.imaginary_; }
  static const std::vector<Members::Member>& list(const Members& members) { return members.list_; }

  /// For a region of a routine.
  static Argument argument(ArrayState& plane) {
    Argument made(0);
    made.kind_ = ArgumentKind::plane;
    made.address_ = &plane;
    return made;
  }

  static Scalar scalar(const Result& result) { return {result.integer_, result.real_}; }
  static Result result(Type type, const Scalar& value) {
    Result made;
    made.type_ = element_type_of(type);
    made.integer_ = value.integer;
    made.real_ = value.real;
    return made;
  }
};

}  // namespace loopcast::detail
