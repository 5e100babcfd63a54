#pragma once

// What lies behind the public classes, for the runtime itself and for the `loopcast` command.

#include <string>

#include "loopcast/loopcast.hpp"
#include "mapper/allocation/settings.hpp"
#include "mapper/frontend/frontend.hpp"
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
void check_weights(const Settings& settings, const ParsedNest& nest);

/// Reads a nest file and its includes on this rank, as a sealed source.
Source read_source(const std::string& path, const SourceOptions& options);

/// Collective. Unless the source is sealed, rank 0 reads what it includes for all.
Nest add_nest(const Runtime& runtime, const Source& source);

Channel& channel_of(const Runtime& runtime);

/// For an array of uint8_t that stands for one of `_Bool`: it loads only 0 and 1, and is saved as NumPy's `bool`.
void make_boolean(AnyArray& array);

/// It gives the declared and least shapes of the nest's arrays.
const ParsedNest& parsed_nest_of(const Nest& nest);

/// The sealed source, which every rank holds.
const Source& source_of(const Nest& nest);

/// The one friend of the public classes.
struct Internals {
  using ArgumentKind = Argument::Kind;

  static const std::shared_ptr<RuntimeState>& state(const Runtime& runtime) { return runtime.state_; }
  static NestState& state(const Nest& nest) { return *nest.state_; }
  /// Refuses an array that has been moved from.
  static ArrayState& state(const AnyArray& array);
  static const LayoutRecipe& recipe(const Layout& layout) { return *layout.recipe_; }
  static Nest nest(std::shared_ptr<NestState> state) { return Nest(std::move(state)); }

  static ArgumentKind kind(const Argument& argument) { return argument.kind_; }
  static bool is_const(const Argument& argument) { return argument.is_const_; }
  static Type type(const Argument& argument) { return type_of(argument.type_); }
  static Scalar scalar(const Argument& argument) { return {argument.integer_, argument.real_}; }
  static const void* address(const Argument& argument) { return argument.address_; }
};

}  // namespace loopcast::detail
