#include <fmt/format.h>
#include <fmt/ranges.h>

#include <cmath>
#include <limits>
#include <utility>

#include "runtime/api/nest_state.hpp"
#include "runtime/array/shape.hpp"
#include "support/refusal.hpp"

namespace loopcast::detail {
namespace {

using Kind = Internals::ArgumentKind;

/// A pointer to a variable is a replicated view of one element.
ArrayState& take_variable(NestState& nest, std::size_t position, const Argument& argument) {
  ArrayState& variable = nest.operands[position].variable;
  if (!variable.store.ownership) {
    const Box one{{0, 1}};
    variable = {.runtime = nest.runtime,
                .shape = {1},
                .box = one,
                .size = 1,
                .outer_shape = {1},
                .is_view = true,
                .keeps_layout = true};
    variable.store = {replicate(one, nest.runtime->channel->size()), dense_patch(nullptr, region_of(one), 0)};
  }
  variable.type = Internals::type(argument);
  variable.is_constant = Internals::is_const(argument);
  variable.store.patch.data = static_cast<std::byte*>(const_cast<void*>(Internals::address(argument)));
  variable.store.patch.element_size = size_of(variable.type);
  return variable;
}

ArrayState& take_array(NestState& nest, std::size_t position, const Argument& argument) {
  const Parameter& parameter = nest.parsed.parameters()[position];
  if (Internals::kind(argument) == Kind::plane)
    return *static_cast<ArrayState*>(const_cast<void*>(Internals::address(argument)));
  ArrayState* given = given_array(nest, position, argument);
  ArrayState& array = given != nullptr ? *given : take_variable(nest, position, argument);
  if (array.type != parameter.type) {
    refuse(nest, position,
           fmt::format("its elements are {}, but an array of {} is passed", name_of(parameter.type),
                       array.record ? describe(*array.record) : name_of(array.type)));
  }
  if (parameter.rank > 1 && std::cmp_not_equal(parameter.rank, array.shape.size())) {
    refuse(nest, position,
           fmt::format("it has {} dimensions, but the shape {} is passed", parameter.rank, bracketed(array.shape)));
  }
  // Like a pointer, a view can be written through even if it is itself const.
  if (parameter.is_written && (array.is_constant || (!array.is_view && Internals::is_const(argument)))) {
    refuse(nest, position,
           fmt::format("the nest writes it, but a constant {} is passed", array.is_view ? "view" : "array"));
  }
  return array;
}

/// Whether both stand for pointers to one variable.
bool is_same_variable(const ArrayState& first, const ArrayState& second) {
  return first.number == 0 && second.number == 0 && first.type == second.type &&
         first.store.patch.data == second.store.patch.data;
}

/// The mapper takes variables to be distinct. So an array that is passed twice and written becomes one variable, and
/// other memory may overlap only to be read.
void check_aliases(NestState& nest, std::size_t position) {
  Operand& operand = nest.operands[position];
  operand.first_use = -1;
  operand.is_shared = operand.is_alias = false;
  for (std::size_t earlier = position; earlier-- > 0;) {
    Operand& other = nest.operands[earlier];
    if (other.array == nullptr) continue;
    const bool is_same = other.array == operand.array || is_same_variable(*other.array, *operand.array);
    const bool are_views = other.array->is_view && operand.array->is_view;
    if (!is_same && !(are_views && shares_memory(other.array->store.patch, operand.array->store.patch))) continue;
    if (!is_same && (nest.parameters[position].is_written || nest.parameters[earlier].is_written)) {
      refuse(nest, position,
             fmt::format("it overlaps in memory with '{}', and the nest writes one of them\n  pass a copy, or the same "
                         "view for both",
                         nest.parameters[earlier].name));
    }
    if (is_same) operand.first_use = static_cast<int>(earlier);
    operand.is_shared = true;
    other.is_shared = other.array->is_view;  // an Array's margins are of use to its first position
  }
}

/// Makes one variable of each array that is passed several times and written.
void join_aliases(NestState& nest) {
  const auto first_of = [&](std::size_t position) {
    const int first = nest.operands[position].first_use;
    return first < 0 ? position : static_cast<std::size_t>(first);
  };
  for (std::size_t position = 0; position < nest.operands.size(); ++position) {
    Operand& operand = nest.operands[position];
    for (std::size_t other = 0; other < nest.operands.size() && operand.first_use >= 0; ++other)
      operand.is_alias |= first_of(other) == first_of(position) && nest.parameters[other].is_written;
    if (!operand.is_alias) continue;
    Operand& first = nest.operands[operand.first_use];
    first.is_shared = false;
    if (!operand.is_transposed() || !first.is_transposed()) first.store = &first.array->store;
  }
  for (Operand& operand : nest.operands) {
    if (operand.is_alias) operand.store = nest.operands[operand.first_use].store;
  }
}

/// A larger window is not worth its copy: the call takes longer than a plan for new sizes.
constexpr std::int64_t most_window_elements = 1 << 12;

/// Puts the cursor back to its origin, and windows in place of its arrays. Where a window would leave its array, the
/// cursor is a size like any other, and so gets the same checks.
void open_windows(NestState& nest, const Cursor& cursor) {
  constexpr std::int64_t farthest = std::int64_t{1} << 30;
  std::int64_t& value = nest.integers.values[cursor.position];
  if (value < cursor.origin || value > farthest || std::ranges::count(nest.integers.values, INT64_MIN) > 0) return;
  const auto rows_of = [&](const Cursor::Window& window) {
    const std::int64_t first = window.factor * (value - cursor.origin);
    return Interval{first, first + window.rows};
  };
  for (const Cursor::Window& window : cursor.windows) {
    const Operand& operand = nest.operands[window.array];
    const ArrayState& array = *operand.array;
    const auto is_passed_again = [&](const Operand& other) { return other.first_use == window.array; };
    if (!array.store.ownership || array.store.ownership->frame != array.box || array.store.is_column_major ||
        std::cmp_not_equal(array.shape.size(), nest.parameters[window.array].dimensions) || operand.first_use >= 0 ||
        std::ranges::any_of(nest.operands, is_passed_again) || rows_of(window).hi > array.shape[0] || array.size == 0 ||
        rows_of(window).hi > farthest || array.size / array.shape[0] > most_window_elements / window.rows ||
        !Window::can_show(array.store))
      return;
  }
  for (const Cursor::Window& window : cursor.windows) {
    Operand& operand = nest.operands[window.array];
    operand.window.open(operand.array->store, rows_of(window), nest.runtime->channel->rank());
    operand.store = &operand.window.store();
  }
  value = cursor.origin;
}

/// Most calls are like the one before, so the key is rewritten in place, and digested only if it has changed.
void update_key(NestState& nest) {
  std::size_t length = 0;
  bool has_changed = nest.tuning_key == 0;
  const auto put = [&](std::int64_t value) {
    if (length == nest.key.size()) nest.key.push_back(~value);
    has_changed |= std::exchange(nest.key[length++], value) != value;
  };
  for (const Operand& operand : nest.operands) {
    if (operand.array == nullptr) continue;
    put((operand.is_movable() ? 1 : 0) + (operand.is_window() ? 2 : 0) + (operand.is_transposed() ? 4 : 0));
    put(operand.is_alias ? operand.first_use : -1);
    put(std::ssize(operand.array->shape));
    std::ranges::for_each(operand.array->shape, put);
  }
  std::ranges::for_each(nest.integers.values, put);
  if (!has_changed && length == nest.key.size()) return;
  nest.key.resize(length);
  nest.tuning_key = Digest(nest.number, nest.key).value();
}

}  // namespace

std::uint64_t take_arguments(NestState& nest, std::span<const Argument> arguments) {
  require_count(nest, arguments.size());
  Digest digest(nest.number);
  for (std::size_t position = 0; position < arguments.size(); ++position) {
    if (nest.parameters[position].dimensions == 0) {
      const Scalar scalar = nest.scalars[position] = take_scalar(nest, position, arguments[position]);
      digest.add(scalar.integer, scalar.real);
      continue;
    }
    Operand& operand = nest.operands[position];
    operand.array = &take_array(nest, position, arguments[position]);
    ArrayState& array = *operand.array;
    const bool is_transposed =
        array.transposed && std::cmp_equal(array.shape.size(), nest.parameters[position].dimensions);
    operand.store = is_transposed ? &*array.transposed : &array.store;
    check_aliases(nest, position);
    digest.add(array.number, operand.first_use);
  }
  join_aliases(nest);
  nest.parsed.find_integers(nest.scalars, nest.integers);
  for (const Cursor& cursor : nest.parsed.cursors()) open_windows(nest, cursor);
  update_key(nest);
  // Ranks that round differently can derive different sizes from the same arguments.
  for (std::size_t at = arguments.size(); at < nest.integers.values.size(); ++at) digest.add(nest.integers.values[at]);
  return digest.value();
}

std::string describe_call(const NestState& nest) {
  std::vector<std::string> arguments;
  for (std::size_t position = 0; position < nest.parameters.size(); ++position) {
    const Nest::Parameter& parameter = nest.parameters[position];
    const Scalar& scalar = nest.scalars[position];
    std::string value =
        is_floating(type_of(parameter.type)) ? fmt::to_string(scalar.real) : fmt::to_string(scalar.integer);
    if (parameter.dimensions > 0) value = describe(*nest.operands[position].array);
    arguments.push_back(parameter.name + " = " + value);
  }
  const bool derives_sizes = std::ranges::any_of(nest.parsed.parameters(), &Parameter::decides_sizes);
  return fmt::format("calls {}({}){}", nest.parsed.name(), fmt::join(arguments, ", "),
                     derives_sizes ? " with the sizes " + nest.parsed.describe(nest.integers) : "");
}

Shape shape_as_passed(const NestState& nest, int position) {
  const ArrayState& array = *nest.operands[position].array;
  if (std::cmp_equal(array.shape.size(), nest.parameters[position].dimensions)) return array.shape;
  if (nest.parsed.declared_shape(position, nest.scalars).front() >= 0) {
    refuse(nest, position, fmt::format("it has 1 dimension, but the shape {} is passed", bracketed(array.shape)));
  }
  return {array.size};
}

}  // namespace loopcast::detail
