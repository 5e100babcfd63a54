#include "runtime/api/c/marshaller.hpp"

#include <fmt/format.h>

#include <bit>
#include <cstring>
#include <span>

#include "runtime/api/c/handles.hpp"
#include "runtime/api/internals.hpp"

namespace loopcast::detail {
namespace {

/// Of an array or a variable, `loopcast_argument::integer` tells whether it is constant.
enum class Kind { integer, unsigned_integer, real, array, variable, complex, members, memory };

loopcast_argument make_argument(Kind kind, std::int64_t integer, double real = 0, const void* address = nullptr) {
  return {static_cast<int>(kind), LOOPCAST_DOUBLE, integer, real, const_cast<void*>(address)};
}

Argument variable_from(loopcast_type type, void* address, bool is_constant) {
  return visit_type(type_of(checked_type(type)), [&]<class Value>(Value) {
    return is_constant ? Argument(static_cast<const Value*>(address)) : Argument(static_cast<Value*>(address));
  });
}

Argument value_from(const loopcast_memory& memory) {
  const ElementFormat format = format_from(memory.type);
  const Type type = type_of(format.part);
  const auto* bytes = static_cast<const std::byte*>(required(memory.data, "data"));
  const Scalar value = load_scalar(type, bytes);
  if (format.kind == ElementFormat::Kind::number) return argument_of(type, value);
  return std::complex(value.real, load_scalar(type, bytes + size_of(type)).real);
}

bool is_struct(const loopcast_memory& memory) {
  return memory.type > LOOPCAST_DOUBLE_COMPLEX;
}

const Nest::Parameter* find_parameter(const Nest& nest, const std::string& name, bool is_global) {
  for (int position = 0; const Nest::Parameter& each : nest.parameters()) {
    if (each.name == name && (signature_of(nest).detail(position).argument < 0) == is_global) return &each;
    ++position;
  }
  return nullptr;
}

/// A single struct or complex number that the nest takes by a pointer is an array of one element.
bool needs_view(const loopcast_memory& memory, const Nest::Parameter* parameter) {
  const bool is_pointer = parameter != nullptr && parameter->dimensions > 0;
  return memory.dimensions != 0 || is_struct(memory) || (memory.type > LOOPCAST_DOUBLE && is_pointer);
}

}  // namespace

Argument Marshaller::argument_from(const loopcast_memory& memory, const std::string& name, bool is_global) {
  const Nest::Parameter* parameter = find_parameter(nest_, name, is_global);
  const bool is_written = parameter != nullptr && parameter->is_written;
  if (!needs_view(memory, parameter)) {
    const bool is_variable =
        parameter != nullptr && (parameter->dimensions > 0 || ((is_written || is_global) && !memory.is_constant));
    return is_variable ? variable_from(memory.type, memory.data, memory.is_constant != 0) : value_from(memory);
  }
  if (memory.dimensions < 0 || memory.dimensions > max_array_rank)
    throw Refusal(
        fmt::format("'{}' has {} dimensions, but at most {} may be", name, memory.dimensions, max_array_rank));
  const auto format = [&]() -> ElementFormat {
    if (!is_struct(memory)) return format_from(memory.type);
    const std::size_t bytes = static_cast<unsigned>(memory.type) / 256;
    const std::size_t wanted = parameter != nullptr ? size_of(type_of(parameter->type)) : 1;
    const std::size_t word = bytes % wanted == 0 ? wanted : 1;
    return format_from(static_cast<loopcast_type>((256 * bytes) + (16 * word)));
  };
  return replicas_.view_of(memory, format(), name, is_written);
}

Argument Marshaller::argument_from(const loopcast_argument& given, const std::string& name, bool is_global) {
  switch (static_cast<Kind>(given.kind)) {
    case Kind::integer:
      return given.integer;
    case Kind::unsigned_integer:
      return static_cast<std::uint64_t>(given.integer);
    case Kind::real:
      return given.real;
    case Kind::complex:
      return std::complex(given.real, std::bit_cast<double>(given.integer));
    case Kind::memory:
      return argument_from(*required(static_cast<const loopcast_memory*>(given.address), "memory"), name, is_global);
    case Kind::members: {
      Members& members = structs_.emplace_back();
      for (const loopcast_member& member : std::span(static_cast<const loopcast_member*>(given.address),
                                                     given.address == nullptr ? 0 : given.integer)) {
        const std::string part = required(member.name, "name");
        members.add(part, argument_from(member.value, name + "." + part, is_global));
      }
      return members;
    }
    default:
      // A null array goes on as a null variable, so that the call refuses it by its name.
      if (static_cast<Kind>(given.kind) != Kind::array || given.address == nullptr)
        return variable_from(given.type, given.address, given.integer != 0);
      auto& array = *static_cast<loopcast_array*>(given.address);
      return given.integer != 0 ? Argument(std::as_const(array)) : Argument(array);
  }
}

void Marshaller::perform(int count, const loopcast_argument* given, bool runs) {
  const std::vector<std::string>& names = nest_.argument_names();
  arguments_.clear();
  structs_.clear();
  replicas_.begin();
  try {
    for (int k = 0; k < count; ++k) {
      const loopcast_argument& argument = required(given, "arguments")[k];
      // The call refuses one too many.
      arguments_.push_back(k < std::ssize(names) ? argument_from(argument, names[k], false) : Argument(0));
    }
    for (const auto& [name, memory] : globals_) nest_.bind(name, argument_from(memory, name, true));
  } catch (const Error&) {
    throw;  // all ranks have it
  } catch (...) {
    channel_of(runtime_).fail_in_place_of_agreement(std::current_exception());
  }
  if (!runs) return nest_.prepare(arguments_);
  nest_.call(arguments_);
  replicas_.copy_back();
}

void Marshaller::bind(const std::string& name, const loopcast_argument& value) {
  if (static_cast<Kind>(value.kind) == Kind::members && value.address != nullptr) {
    for (const loopcast_member& member : std::span(static_cast<const loopcast_member*>(value.address), value.integer))
      bind(name + "." + required(member.name, "name"), member.value);
    return;
  }
  // Binding is local, and making a view is not.
  const auto* memory =
      static_cast<Kind>(value.kind) == Kind::memory ? static_cast<loopcast_memory*>(value.address) : nullptr;
  const bool waits = memory != nullptr && needs_view(*memory, find_parameter(nest_, name, true));
  nest_.bind(name, waits ? Argument(0) : argument_from(value, name, true));
  globals_.erase(name);
  if (waits) globals_[name] = *memory;
}

}  // namespace loopcast::detail

using loopcast::detail::Kind;
using loopcast::detail::make_argument;

loopcast_argument loopcast_pass_integer(int64_t value) {
  return make_argument(Kind::integer, value);
}

loopcast_argument loopcast_pass_unsigned(uint64_t value) {
  return make_argument(Kind::unsigned_integer, static_cast<std::int64_t>(value));
}

loopcast_argument loopcast_pass_real(double value) {
  return make_argument(Kind::real, 0, value);
}

loopcast_argument loopcast_pass_complex(double real, double imaginary) {
  return make_argument(Kind::complex, std::bit_cast<std::int64_t>(imaginary), real);
}

loopcast_argument loopcast_pass_array(loopcast_array* array) {
  return make_argument(Kind::array, 0, 0, array);
}

loopcast_argument loopcast_pass_const_array(const loopcast_array* array) {
  return make_argument(Kind::array, 1, 0, array);
}

loopcast_argument loopcast_pass_variable(loopcast_type type, void* variable) {
  loopcast_argument argument = make_argument(Kind::variable, 0, 0, variable);
  argument.type = type;
  return argument;
}

loopcast_argument loopcast_pass_const_variable(loopcast_type type, const void* variable) {
  loopcast_argument argument = make_argument(Kind::variable, 1, 0, variable);
  argument.type = type;
  return argument;
}

loopcast_argument loopcast_pass_memory(const loopcast_memory* memory) {
  return make_argument(Kind::memory, 0, 0, memory);
}

loopcast_argument loopcast_pass_members(int count, const loopcast_member* members) {
  return make_argument(Kind::members, std::max(count, 0), 0, members);
}
