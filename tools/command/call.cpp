#include "tools/command/call.hpp"

#include "runtime/api/internals.hpp"
#include "runtime/array/buffer.hpp"
#include "tools/command/seed.hpp"

namespace loopcast::command {

Call::Call(Runtime runtime, Nest nest, const Arguments& arguments, std::map<int, InputFile> files)
    : runtime_(std::move(runtime)), nest_(std::move(nest)), arguments_(arguments), files_(std::move(files)) {
  const Signature& signature = detail::signature_of(nest_);
  const std::vector<std::string>& names = signature.argument_names();
  for (int argument = 0; argument < std::ssize(names); ++argument) list_.emplace_back(structs_[argument]);
  for (int position = 0; position < std::ssize(signature.parameters()); ++position) {
    const std::string& name = signature.parameters()[position].name;
    const Signature::Detail& detail = signature.detail(position);
    if (arguments.is_absent[position] && (detail.is_pointer || !signature.parameters()[position].is_written)) continue;
    if (detail.vector >= 0) continue;  // the array tells it
    const Argument value = argument_for(position);
    if (detail.argument < 0) {
      nest_.bind(name, value);
    } else if (name == names[detail.argument]) {
      list_[detail.argument] = value;
    } else {
      structs_[detail.argument].add(name.substr(names[detail.argument].size() + 1), value);
    }
  }
  set_variables();
  nest_.prepare(list_);
  for (const auto& entry : arrays_) set_values(entry.first);
}

Argument Call::argument_for(int position) {
  const Signature& signature = detail::signature_of(nest_);
  const Parameter& parameter = signature.parameters()[position];
  const Signature::Detail& detail = signature.detail(position);
  if (!arguments_.shapes[position].empty()) {
    AnyArray& array =
        arrays_.try_emplace(position, runtime_, detail::format_of(detail.record), arguments_.shapes[position])
            .first->second;
    detail::set_record(array, detail.record);
    return array;
  }
  if (parameter.rank == 0 && !parameter.is_written && detail.argument >= 0)
    return detail::argument_of(parameter.type, arguments_.scalars[position]);
  return detail::variable_of(parameter.type, &variables_[position]);
}

void Call::set_variables() {
  const Signature& signature = detail::signature_of(nest_);
  for (auto& [position, word] : variables_) {
    const Type type = signature.parameters()[position].type;
    store_scalar(type,
                 arguments_.is_absent[position] ? load_scalar(type, signature.initial_bytes(position).data())
                                                : arguments_.scalars[position],
                 &word);
  }
}

std::map<int, Scalar> Call::variables() const {
  std::map<int, Scalar> values;
  for (const auto& [position, word] : variables_) {
    const Parameter& parameter = detail::signature_of(nest_).parameters()[position];
    if (parameter.is_written) values[position] = load_scalar(parameter.type, &word);
  }
  return values;
}

void Call::restore() {
  detail::reset_globals(nest_);
  set_variables();
  for (const auto& entry : arrays_) {
    if (nest_.parameters()[entry.first].is_written) set_values(entry.first);
  }
}

std::vector<std::byte> Call::gather(int position) const {
  const AnyArray& array = arrays_.at(position);
  std::vector<std::byte> whole;
  detail::channel_of(runtime_).together([&] {
    if (runtime_.rank() != 0 || array.size() == 0) return;
    const std::size_t bytes = array.size() * detail::bytes_of(array.element_format());
    require_room(bytes);
    whole.resize(bytes);
  });
  redistribute(array, AnyArray(runtime_, array.element_format(), whole.data(), Layout::on_rank(array.shape(), 0)));
  return whole;
}

void Call::scatter(int position, const std::vector<std::byte>& whole) {
  AnyArray& array = arrays_.at(position);
  redistribute(AnyArray(runtime_, array.element_format(), whole.data(), Layout::on_rank(array.shape(), 0)), array);
}

void Call::set_values(int position) {
  AnyArray& array = arrays_.at(position);
  if (const auto file = files_.find(position); file != files_.end()) {
    array.load(file->second.path);
    return;
  }
  const Shape& shape = array.shape();
  const Signature& signature = detail::signature_of(nest_);
  const Signature::Detail& detail = signature.detail(position);
  const Seed seed(signature.parameters()[position], shape, detail.record);
  const std::vector<std::byte> initial =
      detail.has_initialiser && !detail.is_pointer ? signature.initial_bytes(position) : std::vector<std::byte>{};
  array.for_each_run([&](const LocalRun& run) {  // in loopcast's own arrays, runs go along the last dimension
    std::int64_t offset = 0;
    for (std::size_t dimension = 0; dimension < shape.size(); ++dimension) {
      offset = (offset * shape[dimension]) + run.first[dimension];
    }
    if (initial.empty()) return seed.write(offset, run.count, run.data);
    std::copy_n(&initial[offset * detail.record.bytes], run.count * detail.record.bytes,
                static_cast<std::byte*>(run.data));
  });
}

}  // namespace loopcast::command
