#include "tools/command/call.hpp"

#include "runtime/api/internals.hpp"
#include "runtime/array/buffer.hpp"
#include "tools/command/seed.hpp"

namespace loopcast::command {
namespace {

Argument argument_of(Type type, const Scalar& value) {
  if (is_floating(type)) return value.real;
  return type == Type::u64 ? Argument(static_cast<std::uint64_t>(value.integer)) : Argument(value.integer);
}

}  // namespace

Call::Call(Runtime runtime, Nest nest, const Arguments& arguments, std::map<int, InputFile> files)
    : runtime_(std::move(runtime)), nest_(std::move(nest)), files_(std::move(files)) {
  for (int position = 0; const Nest::Parameter& parameter : nest_.parameters()) {
    if (parameter.dimensions == 0) {
      list_.push_back(argument_of(detail::type_of(parameter.type), arguments.scalars[position]));
    } else {
      AnyArray& array =
          arrays_.try_emplace(position, runtime_, parameter.type, arguments.shapes[position]).first->second;
      if (detail::parsed_nest_of(nest_).parameters()[position].is_boolean) detail::make_boolean(array);
      list_.emplace_back(array);
    }
    ++position;
  }
  nest_.prepare(list_);
  for (const auto& entry : arrays_) set_values(entry.first);
}

void Call::restore() {
  for (const auto& entry : arrays_) {
    if (nest_.parameters()[entry.first].is_written) set_values(entry.first);
  }
}

std::vector<std::byte> Call::gather(int position) const {
  const AnyArray& array = arrays_.at(position);
  std::vector<std::byte> whole;
  detail::channel_of(runtime_).together([&] {
    if (runtime_.rank() != 0 || array.size() == 0) return;
    const std::size_t bytes = array.size() * size_of(detail::type_of(array.element_type()));
    require_room(bytes);
    whole.resize(bytes);
  });
  redistribute(array, AnyArray(runtime_, array.element_type(), whole.data(), Layout::on_rank(array.shape(), 0)));
  return whole;
}

void Call::set_values(int position) {
  AnyArray& array = arrays_.at(position);
  if (const auto file = files_.find(position); file != files_.end()) {
    array.load(file->second.path);
    return;
  }
  const Shape& shape = array.shape();
  const Seed seed(detail::parsed_nest_of(nest_).parameters()[position], shape);
  array.for_each_run([&](const LocalRun& run) {  // in loopcast's own arrays, runs go along the last dimension
    std::int64_t offset = 0;
    for (std::size_t dimension = 0; dimension < shape.size(); ++dimension) {
      offset = (offset * shape[dimension]) + run.first[dimension];
    }
    seed.write(offset, run.count, run.data);
  });
}

}  // namespace loopcast::command
