#include "mapper/control/entry.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <array>
#include <bit>
#include <numeric>

#include "mapper/frontend/syntax.hpp"
#include "support/lasting.hpp"

namespace loopcast::control {
namespace {

using State = Object::State;
using Given = PortValue::Kind;

constexpr std::int64_t pointer_bytes = sizeof(Pointer);

const Record& pointer_record() {
  static const Record& record =
      lasting(Record{Record::Kind::scalar, pointer_bytes, pointer_bytes, {{.type = Type::u64, .is_pointer = true}}});
  return record;
}

std::int64_t count_of(std::span<const std::int64_t> shape) {
  return std::reduce(shape.begin(), shape.end(), std::int64_t{1}, std::multiplies{});
}

/// The open extents share the room that an object can have.
Shape vast(Shape shape, std::int64_t record_bytes) {
  std::int64_t room = max_object_bytes / 2 / std::max(record_bytes, pointer_bytes);
  for (const std::int64_t extent : shape) room /= std::max<std::int64_t>(extent, 1);
  const auto open = std::max<std::int64_t>(1, std::ranges::count(shape, -1));
  std::ranges::replace(shape, -1, std::int64_t{1} << (std::bit_width(static_cast<std::uint64_t>(room) / 2) / open));
  return shape;
}

}  // namespace

Entry::Entry(const Routine& routine, Interpreter& interpreter, std::vector<PortValue>& values)
    : routine_(routine),
      interpreter_(interpreter),
      memory_(interpreter.memory()),
      values_(values),
      objects_(values.size()) {
  interpreter_.enter();
}

Entry::~Entry() {
  interpreter_.leave();
  for (Object* object : objects_) {
    if (object == nullptr || !object->is_argument || std::ranges::count(own_, object) > 0) continue;
    // A global array was the caller's for this call.
    *object = {.name = object->name,
               .bytes = object->bytes,
               .record = object->record,
               .shape = object->shape,
               .starts_as_zeros = true,
               .start = object->start};
  }
  for (Object* object : own_) memory_.destroy(*object);
}

Pointer Entry::address_of(const Path& path) {
  Pointer pointer = interpreter_.address_of(path.variable) + path.offsets[0];
  for (std::size_t at = 1; at < path.offsets.size(); ++at)
    pointer = memory_.load(pointer, Type::u64, true).integer + path.offsets[at];
  return pointer;
}

void Entry::bind_numbers() {
  memory_.is_guessing = false;
  const auto point = [&](const Path& path, const Object& target) {
    memory_.store(address_of(path), Type::u64, true, {.integer = static_cast<std::int64_t>(target.start)});
  };
  for (const Holder& holder : routine_.holders) {
    const Record& record = routine_.records[holder.record];
    // One that a global leads to lives on, as the global does.
    const bool is_global = routine_.variables[holder.path.variable].function < 0;
    if (is_global && memory_.locate(memory_.load(address_of(holder.path), Type::u64, true).integer).object != nullptr)
      continue;
    Object& made = memory_.create({.name = routine_.variables[holder.path.variable].name,
                                   .bytes = record.bytes,
                                   .record = &record,
                                   .is_heap = is_global,
                                   .starts_as_zeros = true});
    if (!is_global) own_.push_back(&made);
    point(holder.path, made);
  }
  for (std::size_t at = 0; at < values_.size(); ++at) {
    const Port& port = routine_.ports[at];
    const Record& record = routine_.records[port.record];
    if (values_[at].kind != Given::number) continue;
    if (const int same = values_[at].same_as; same >= 0 && port.kind == Port::Kind::pointer) {
      objects_[at] = objects_[same];
      if (objects_[at] != nullptr) objects_[at]->is_constant &= values_[at].is_constant;
      const Pointer target = objects_[at] != nullptr ? objects_[at]->start : address_of(routine_.ports[same].path);
      memory_.store(address_of(port.path), Type::u64, true, {.integer = static_cast<std::int64_t>(target)});
      continue;
    }
    if (port.kind == Port::Kind::pointer) {
      objects_[at] = own_.emplace_back(&memory_.create(
          {.name = port.name, .bytes = record.bytes, .record = &record, .shape = {1}, .is_argument = true}));
      point(port.path, *objects_[at]);
    }
    memory_.store(objects_[at] != nullptr ? objects_[at]->start : address_of(port.path), record.word(), false,
                  values_[at].number);
    if (objects_[at] != nullptr) objects_[at]->is_constant = values_[at].is_constant;
  }
}

Shape Entry::declared_shape(int port) {
  const Port& declared = routine_.ports[port];
  Shape shape;
  for (const std::optional<Node>& extent : declared.extents) {
    shape.push_back(extent ? interpreter_.value(*extent).integer : -1);
    if (extent && shape.back() < 0) {
      frontend::reject(routine_.variables[declared.path.variable].place,
                       fmt::format("an extent of {} is {} at these sizes", declared.name, shape.back()),
                       "pass sizes that make no extent negative");
    }
  }
  return shape;
}

void Entry::check_shape(int port, const Shape& declared) const {
  const Shape& shape = values_[port].shape;
  const auto agrees = [](std::int64_t extent, std::int64_t given) { return extent < 0 || extent == given; };
  const bool is_flat = routine_.ports[port].kind == Port::Kind::vector && declared == Shape{count_of(shape)};
  if (is_flat || declared == Shape{-1} || std::ranges::equal(declared, shape, agrees)) return;
  std::string wanted;
  for (const std::int64_t extent : declared) wanted += extent < 0 ? "[]" : fmt::format("[{}]", extent);
  frontend::reject(routine_.variables[routine_.ports[port].path.variable].place,
                   fmt::format("{0} is declared as {0}{1} at these sizes, but its argument has the shape [{2}]",
                               routine_.ports[port].name, wanted, fmt::join(shape, "][")),
                   "pass an array of the declared shape, or the sizes that match it");
}

/// The object of an array: that of an earlier port with the same one, a global variable, or a new one.
Object& Entry::argument(int port, Object made) {
  const Port& declared = routine_.ports[port];
  Object* whole = declared.kind == Port::Kind::array ? memory_.locate(address_of(declared.path)).object : nullptr;
  if (whole != nullptr && whole->bytes == made.bytes && whole->record == made.record) {
    made.start = whole->start;
    return *whole = std::move(made);
  }
  for (int earlier = 0; earlier < std::ssize(objects_) && made.planes; ++earlier) {
    if (objects_[earlier] != nullptr && objects_[earlier]->planes == made.planes) return *objects_[earlier];
  }
  return *own_.emplace_back(&memory_.create(std::move(made)));
}

/// Makes the array the elements of a vector, through a table for each inner level.
void Entry::lend(int port, const Object& array) {
  const Port& declared = routine_.ports[port];
  const Shape shape = declared_shape(port);
  Pointer target = array.start;
  std::int64_t step = count_of(std::span(shape).subspan(declared.levels.size())) * array.record->bytes;
  for (std::size_t level = declared.levels.size(); level-- > 0; step = sizeof(VectorCells)) {
    const std::int64_t count = count_of(std::span(shape).first(level));
    const Record& record = routine_.records[declared.levels[level]];
    const Pointer table =
        level == 0 ? address_of(declared.path)
                   : own_.emplace_back(
                             &memory_.create({.name = declared.name, .bytes = count * record.bytes, .record = &record}))
                         ->start;
    for (std::int64_t at = 0; at < count; ++at) {
      const VectorCells cells{target + (at * shape[level] * step), shape[level], shape[level]};
      Pointer cell = table + (at * record.bytes);
      for (const std::int64_t word : std::bit_cast<std::array<std::int64_t, 4>>(cells)) {
        memory_.store(cell, Type::u64, (cell - table) % record.bytes == 0, {.integer = word});
        cell += sizeof word;
      }
    }
    target = table;
  }
}

void Entry::bind_array(int port) {
  const Port& declared = routine_.ports[port];
  const PortValue& given = values_[port];
  const Record& record = routine_.records[declared.record];
  Shape shape = given.kind == Given::open ? declared_shape(port) : given.shape;
  const bool is_open = std::ranges::count(shape, -1) > 0;
  if (is_open) shape = vast(shape, record.bytes);
  Object& object = argument(port, {.name = declared.name,
                                   .bytes = count_of(shape) * record.bytes,
                                   .record = &record,
                                   .shape = shape,
                                   .is_constant = given.is_constant,
                                   .is_argument = true,
                                   .state = State::distributed,
                                   .planes = given.planes,
                                   .is_unknown = true,
                                   .reach = is_open ? std::optional(Shape(shape.size())) : std::nullopt});
  objects_[port] = &object;
  if (declared.kind == Port::Kind::array) return;
  if (declared.kind == Port::Kind::vector) return lend(port, object);
  Pointer target = object.start;
  std::int64_t step = record.bytes;
  for (std::size_t rows = declared.kind == Port::Kind::rows && shape.size() == declared.extents.size() ? shape.size()
                                                                                                       : 1;
       rows-- > 1; step = pointer_bytes) {
    target = own_.emplace_back(&memory_.create({.name = declared.name,
                                                .bytes = count_of(std::span(shape).first(rows)) * pointer_bytes,
                                                .record = &pointer_record(),
                                                .rows = RowTable{target, step * shape[rows]}}))
                 ->start;
  }
  memory_.store(address_of(declared.path), Type::u64, true, {.integer = static_cast<std::int64_t>(target)});
}

void Entry::bind() {
  const auto ports = static_cast<int>(values_.size());
  try {
    bind_numbers();
    // Global arrays come first, since a parameter may be one of them too.
    for (const bool is_inline : {true, false}) {
      for (int port = 0; port < ports; ++port) {
        if (values_[port].kind == Given::array && (routine_.ports[port].kind == Port::Kind::array) == is_inline)
          bind_array(port);
      }
    }
    interpreter_.run_prologue();
    for (int port = 0; port < ports; ++port) {
      if (values_[port].kind == Given::open) bind_array(port);
      if (values_[port].kind == Given::array) check_shape(port, declared_shape(port));
      const Pointer home = routine_.ports[port].kind == Port::Kind::array && objects_[port] != nullptr
                               ? address_of(routine_.ports[port].path)
                               : 0;
      if (home != 0 && home != objects_[port]->start) memory_.copy(home, objects_[port]->start, objects_[port]->bytes);
    }
  } catch (const BadAccess& access) {
    throw Refusal(fmt::format("the arguments of {} cannot be passed: {}", routine_.name(), access.cause));
  }
}

std::optional<Scalar> Entry::run() {
  interpreter_.run_body();
  const int result = routine_.functions[0].result;
  if (result < 0) return std::nullopt;
  return memory_.load(interpreter_.address_of(result), routine_.records[routine_.variables[result].record].word(),
                      false);
}

void Entry::unbind() {
  for (std::size_t at = 0; at < values_.size(); ++at) {
    const Port& port = routine_.ports[at];
    PortValue& given = values_[at];
    Object* object = objects_[at];
    const Memory::Location home = port.kind == Port::Kind::number || port.kind == Port::Kind::array
                                      ? memory_.locate(address_of(port.path))
                                      : Memory::Location{};
    if (given.kind == Given::number && port.is_written && (object != nullptr || home.object != nullptr))
      given.number = memory_.load(object != nullptr ? object->start : address_of(port.path),
                                  routine_.records[port.record].word(), false);
    if (given.kind == Given::open) {
      given.shape = object->shape;
      for (std::size_t d = 0; d < given.shape.size() && object->reach; ++d) {
        if (!port.extents[d]) given.shape[d] = (*object->reach)[d];
      }
    }
    if (given.kind != Given::array) continue;
    if (port.is_written && !given.is_constant && home.object != nullptr && home.object != object)
      memory_.copy(object->start, address_of(port.path), object->bytes);
    memory_.publish(*object, false);
  }
}

}  // namespace loopcast::control
