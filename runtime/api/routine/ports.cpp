#include "runtime/api/routine/ports.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>

#include "runtime/api/internals.hpp"
#include "runtime/array/shape.hpp"
#include "support/refusal.hpp"
#include "support/spelling.hpp"

namespace loopcast::detail {
namespace {

using control::PortValue;
using Kind = Internals::ArgumentKind;

/// In records; nothing if the array's elements are of another type.
std::optional<Shape> shape_as(const ArrayState& array, const Record& record, bool is_flat) {
  if (array.record && array.record->kind == Record::Kind::structure)
    return record.kind == Record::Kind::structure && array.record->bytes == record.bytes &&
                   size_of(array.type) == size_of(record.word())
               ? std::optional(array.outer_shape)
               : std::nullopt;
  // Plain numbers may be taken in groups, as C does with a cast.
  if (!record.is_uniform() || record.word() != array.type) return std::nullopt;
  if (record.kind == Record::Kind::scalar) return array.shape;
  if (array.shape.size() > 1 && array.shape.back() == record.words())
    return Shape(array.shape.begin(), array.shape.end() - 1);
  return is_flat && array.size % record.words() == 0 && record.kind == Record::Kind::structure
             ? std::optional(Shape{array.size / record.words()})
             : std::nullopt;
}

}  // namespace

void enter(const Callable& routine, const std::string& name, const Argument& value, bool is_global, Given& given) {
  const auto is_named = [&](const std::string& wanted) {
    for (int port = 0; port < std::ssize(given); ++port) {
      if (routine.parameters[port].name == wanted && (routine.signature.detail(port).argument < 0) == is_global)
        return port;
    }
    return -1;
  };
  const Kind kind = Internals::kind(value);
  if (const int port = is_named(name); port >= 0) {
    given[port] = value;
  } else if (kind == Kind::members) {
    for (const auto& [member, part] : Internals::list(*static_cast<const Members*>(Internals::address(value))))
      enter(routine, name + "." + member, part, is_global, given);
  } else if (is_named(name + ".real") >= 0 && (kind <= Kind::real || kind == Kind::complex)) {
    given[is_named(name + ".real")] = kind == Kind::complex ? Argument(Internals::scalar(value).real) : value;
    given[is_named(name + ".imag")] = Internals::imaginary(value);
  } else if (!routine.signature.is_unused(name)) {
    std::vector<std::string> names;
    for (int port = 0; port < std::ssize(given); ++port) {
      if ((routine.signature.detail(port).argument < 0) == is_global) names.push_back(routine.parameters[port].name);
    }
    const bool is_struct =
        std::ranges::any_of(names, [&](const std::string& each) { return each.starts_with(name + "."); });
    throw Refusal(is_struct
                      ? fmt::format("'{}' of {} is a struct\n  pass it as Members", name, routine.signature.name())
                      : fmt::format("{} uses no {} '{}'{}\n  it uses: {}", routine.signature.name(),
                                    is_global ? "global" : "member", name, suggestion(name, names),
                                    fmt::join(names, ", ")));
  }
}

Ports::Ports(const Callable& routine, std::span<const Argument> arguments, Given globals)
    : values(globals.size()), routine_(routine), given_(std::move(globals)), variables_(given_.size()) {
  require_count(routine, arguments.size());
  for (std::size_t at = 0; at < arguments.size(); ++at)
    enter(routine, routine.signature.argument_names()[at], arguments[at], false, given_);
  for (std::size_t port = 0; port < given_.size(); ++port) {
    const int vector = routine.signature.detail(static_cast<int>(port)).vector;
    if (vector >= 0 && values[vector].kind == PortValue::Kind::array && !given_[port]) {
      const Shape& shape = values[vector].shape;
      const std::int64_t size =
          routine.parameters[vector].dimensions == 1 ? volume(box_of(shape)) : shape[port - vector - 1];
      values[port] = {PortValue::Kind::number, {.integer = size}};
    } else if (given_[port]) {
      take(port, *given_[port]);
    } else if (!routine.signature.detail(static_cast<int>(port)).is_optional) {
      refuse(routine, port, "the routine reads it, but no value is given");
    }
  }
}

void Ports::take(std::size_t port, const Argument& argument) {
  const Parameter& parameter = routine_.signature.parameters()[port];
  const Signature::Detail& detail = routine_.signature.detail(static_cast<int>(port));
  const Kind kind = Internals::kind(argument);
  const bool may_be_number = parameter.rank == 0 || detail.takes_number;
  if (kind == Kind::variable && Internals::address(argument) == nullptr && detail.is_pointer) return;
  if (parameter.rank == 0 && (kind != Kind::variable || Internals::address(argument) == nullptr)) {
    values[port] = {PortValue::Kind::number, take_scalar(routine_, port, argument)};
  } else if (ArrayState* array = given_array(routine_, port, argument)) {
    take_array(port, *array, Internals::is_const(argument));
  } else if (!may_be_number || Internals::type(argument) != parameter.type) {
    refuse(routine_, port,
           fmt::format("it {} {}, but a pointer to one {} is passed",
                       parameter.rank == 0 ? "is of type" : "is an array of", loopcast::describe(detail.record),
                       name_of(Internals::type(argument))));
  } else {
    variables_[port] = const_cast<void*>(Internals::address(argument));
    values[port] = {.kind = PortValue::Kind::number, .is_constant = Internals::is_const(argument)};
    const auto first = std::ranges::find(variables_, variables_[port]) - variables_.begin();
    if (std::cmp_less(first, port) && routine_.parameters[first].type == routine_.parameters[port].type)
      values[port].same_as = static_cast<int>(first);
  }
}

void Ports::take_array(std::size_t port, ArrayState& array, bool is_const) {
  const Record& record =
      routine_.signature.routine()->routine.records[routine_.signature.routine()->routine.ports[port].record];
  const int rank = routine_.parameters[port].dimensions;
  const std::optional<Shape> shape = shape_as(array, record, rank == 1);
  if (!shape) {
    refuse(routine_, port,
           fmt::format("its elements are {}, but an array of {} is passed", loopcast::describe(record),
                       array.record ? loopcast::describe(*array.record) : name_of(array.type)));
  }
  if (rank > 1 && std::cmp_not_equal(rank, shape->size()))
    refuse(routine_, port, fmt::format("it has {} dimensions, but the shape {} is passed", rank, bracketed(*shape)));
  // Like a pointer, a view can be written through even if it is itself const.
  values[port] = {.kind = PortValue::Kind::array,
                  .shape = *shape,
                  .is_constant = array.is_constant || (!array.is_view && is_const)};
  for (std::size_t earlier = 0; earlier < port; ++earlier) {
    const auto* planes = static_cast<const Planes*>(values[earlier].planes.get());
    if (planes == nullptr) continue;
    if (planes->given == &array) {
      if (*planes->record != record)
        refuse(routine_, port,
               fmt::format("it is also passed as '{}', with another type", routine_.parameters[earlier].name));
      values[port].planes = values[earlier].planes;
      return;
    }
    const bool may_be_written = routine_.parameters[port].is_written || routine_.parameters[earlier].is_written;
    if (may_be_written && array.is_view && planes->given->is_view &&
        !(array.is_constant && planes->given->is_constant) &&
        shares_memory(planes->given->store.patch, array.store.patch)) {
      refuse(routine_, port,
             fmt::format("it overlaps in memory with '{}', and the routine may write one of them\n  pass a copy, or "
                         "the same view for both",
                         routine_.parameters[earlier].name));
    }
  }
  values[port].planes = arrays.emplace_back(std::make_shared<Planes>(Planes{&record, *shape, &array}));
}

std::uint64_t Ports::digest(bool floats) const {
  Digest digest(routine_.number);
  for (const PortValue& value : values) {
    digest.add(value.kind, value.number.integer, value.shape, value.same_as, value.is_constant);
    if (floats)
      digest.add(value.number.real, value.planes ? static_cast<const Planes*>(value.planes.get())->given->number : 0);
  }
  return digest.value();
}

std::string Ports::describe() const {
  std::vector<std::string> texts;
  for (std::size_t port = 0; port < values.size(); ++port) {
    const PortValue& value = values[port];
    if (value.kind == PortValue::Kind::absent) continue;
    const bool is_real = is_floating(routine_.signature.parameters()[port].type);
    texts.push_back(fmt::format("{} = {}", routine_.parameters[port].name,
                                value.planes ? detail::describe(*static_cast<const Planes*>(value.planes.get())->given)
                                : variables_[port] != nullptr ? "a variable"
                                : is_real                     ? fmt::to_string(value.number.real)
                                                              : fmt::to_string(value.number.integer)));
  }
  return fmt::format("calls {}({})", routine_.signature.name(), fmt::join(texts, ", "));
}

CallValues Ports::call_values() const {
  CallValues all;
  for (const PortValue& value : values) {
    all.scalars.push_back(value.number);
    all.shapes.push_back(value.shape);
    all.is_absent.push_back(value.kind == PortValue::Kind::absent);
  }
  return all;
}

void Ports::read_variables() {
  std::vector<Scalar> numbers;
  for (std::size_t port = 0; port < values.size(); ++port) {
    if (variables_[port] != nullptr)
      numbers.push_back(load_scalar(routine_.signature.parameters()[port].type, variables_[port]));
  }
  if (numbers.empty()) return;
  routine_.runtime->channel->broadcast(numbers.data(), numbers.size() * sizeof(Scalar), 0);
  for (std::size_t port = 0, next = 0; port < values.size(); ++port) {
    if (variables_[port] != nullptr) values[port].number = numbers[next++];
  }
}

void Ports::write_variables() const {
  for (std::size_t port = 0; port < values.size(); ++port) {
    const Parameter& parameter = routine_.signature.parameters()[port];
    if (variables_[port] != nullptr && parameter.is_written && !values[port].is_constant)
      store_scalar(parameter.type, values[port].number, variables_[port]);
  }
}

}  // namespace loopcast::detail
