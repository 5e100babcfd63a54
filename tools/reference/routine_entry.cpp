#include "tools/reference/routine_entry.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <cstring>
#include <list>
#include <numeric>
#include <set>
#include <span>

#include "mapper/control/dispatcher.hpp"
#include "tools/reference/entry.hpp"

namespace loopcast {
namespace {

using control::Port;
using control::VectorCells;

/// The memory of the arguments.
class Caller {
 public:
  Caller(RoutineEntry entry, const control::Routine& routine) : variables_(routine.variables.size()) {
    entry(variables_.data(), nullptr, nullptr);
    for (const int parameter : routine.functions[0].parameters)
      parameters.push_back(variables_[parameter] = block(routine.variables[parameter].bytes));
    for (const control::Holder& holder : routine.holders) {
      if (pointer_at(address_of(holder.path)) == nullptr)
        point(holder.path, block(routine.records[holder.record].bytes));
    }
  }

  std::byte* block(std::int64_t bytes) { return blocks_.emplace_back(bytes).data(); }

  std::byte* address_of(const control::Path& path) const {
    std::byte* address = static_cast<std::byte*>(variables_[path.variable]) + path.offsets[0];
    for (std::size_t at = 1; at < path.offsets.size(); ++at) address = pointer_at(address) + path.offsets[at];
    return address;
  }

  void point(const control::Path& path, void* target) const {
    std::memcpy(address_of(path), static_cast<const void*>(&target), sizeof target);
  }

  /// Tables of pointers for all dimensions but the last.
  std::byte* rows_of(std::byte* target, const Shape& shape, std::int64_t step) {
    for (std::size_t d = shape.size(); d-- > 1; step = sizeof target) {
      const std::int64_t rows = std::reduce(shape.data(), shape.data() + d, std::int64_t{1}, std::multiplies{});
      std::byte* table = block(rows * static_cast<std::int64_t>(sizeof target));
      for (std::int64_t row = 0; row < rows; ++row, target += step * shape[d])
        std::memcpy(table + (row * sizeof target), static_cast<const void*>(&target), sizeof target);
      target = table;
    }
    return target;
  }

  /// Makes an array the elements of the vector at `home`.
  void lend(std::byte* home, std::byte* elements, std::int64_t bytes, std::span<const Scalar> sizes) {
    const std::int64_t size = sizes[0].integer;
    std::byte* items = sizes.size() == 1 ? elements : block(size * static_cast<std::int64_t>(sizeof(VectorCells)));
    for (std::int64_t at = 0; at < size && sizes.size() > 1; ++at)
      lend(items + (at * sizeof(VectorCells)), elements + (at * (bytes / size)), bytes / size, sizes.subspan(1));
    const VectorCells cells{reinterpret_cast<std::uintptr_t>(items), size, size};
    std::memcpy(home, &cells, sizeof cells);
  }

  std::vector<void*> parameters;

 private:
  static std::byte* pointer_at(const std::byte* address) {
    std::byte* pointer = nullptr;
    std::memcpy(static_cast<void*>(&pointer), address, sizeof pointer);
    return pointer;
  }

  std::vector<void*> variables_;
  std::list<std::vector<std::byte>> blocks_;
};

}  // namespace

std::string routine_entry_text(const Signature& signature) {
  const control::Routine& routine = signature.routine()->routine;
  std::set<int> globals;
  for (const Port& port : routine.ports) {
    if (port.kind != Port::Kind::size) globals.insert(port.path.variable);
  }
  for (const control::Holder& holder : routine.holders) globals.insert(holder.path.variable);
  std::string list;
  for (const int variable : globals) {
    if (routine.variables[variable].function < 0)
      list += fmt::format("__globals[{}] = (void*)&{}; ", variable, routine.variables[variable].name);
  }
  std::vector<std::string> arguments;
  for (const std::string& type : routine.argument_types)
    arguments.push_back(fmt::format("*(__typeof__({})*)__parameters[{}]", type, arguments.size()));
  const std::string call = fmt::format("({})({})", routine.name(), fmt::join(arguments, ", "));
  return fmt::format(
      "\n\nvoid {}(void** __globals, void* const* __parameters, void* __result) {{\n"
      "if (__globals) {{ {}return; }}\n{}{};\n}}\n",
      entry_name, list, signature.result() ? fmt::format("*(__typeof__({})*)__result = ", call) : "", call);
}

Scalar call_routine(RoutineEntry entry, const Signature& signature, const CallValues& values,
                    const std::vector<void*>& arrays, std::vector<Scalar>& numbers) {
  const control::Routine& routine = signature.routine()->routine;
  Caller caller(entry, routine);
  std::vector<std::byte*> homes;
  const auto bytes_of = [&](std::size_t at) {
    return std::reduce(values.shapes[at].begin(), values.shapes[at].end(),
                       routine.records[routine.ports[at].record].bytes, std::multiplies{});
  };
  for (std::size_t at = 0; at < routine.ports.size(); ++at) {
    const Port& port = routine.ports[at];
    const Record& record = routine.records[port.record];
    const bool is_number = values.shapes[at].empty();
    std::byte*& home =
        homes.emplace_back(port.kind == Port::Kind::size ? caller.block(record.bytes) : caller.address_of(port.path));
    if (at < values.is_absent.size() && values.is_absent[at]) continue;
    if (port.kind == Port::Kind::vector) {
      caller.lend(home, static_cast<std::byte*>(arrays[at]), bytes_of(at),
                  std::span(values.scalars).subspan(at + 1, port.levels.size()));
    } else if (port.is_pointer()) {
      home = is_number ? caller.block(record.bytes) : static_cast<std::byte*>(arrays[at]);
      caller.point(port.path,
                   port.kind == Port::Kind::rows ? caller.rows_of(home, values.shapes[at], record.bytes) : home);
    }
    if (is_number) store_scalar(record.word(), values.scalars[at], home);
    if (port.kind == Port::Kind::array) std::memcpy(home, arrays[at], bytes_of(at));
  }
  std::uint64_t result = 0;
  entry(nullptr, caller.parameters.data(), &result);
  for (std::size_t at = 0; at < routine.ports.size(); ++at) {
    if (routine.ports[at].kind == Port::Kind::array) std::memcpy(arrays[at], homes[at], bytes_of(at));
    if (values.shapes[at].empty()) numbers[at] = load_scalar(signature.parameters()[at].type, homes[at]);
  }
  return load_scalar(signature.result().value_or(Type::i32), &result);
}

}  // namespace loopcast
