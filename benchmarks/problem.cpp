#include "benchmarks/problem.hpp"

#include <algorithm>
#include <filesystem>
#include <map>
#include <sstream>

#include "benchmarks/harness.hpp"
#include "runtime/api/internals.hpp"
#include "tools/reference/compare.hpp"
#include "tools/reference/reference.hpp"

namespace loopcast::bench {
namespace {

/// By name.
std::map<std::string, std::string> sample_files() {
  std::map<std::string, std::string> files;
  std::error_code absent;
  for (const char* folder : {"tests/nests/algorithms", "tests/nests/families"}) {
    for (const auto& file : std::filesystem::directory_iterator(folder, absent))
      files[file.path().stem()] = file.path();
  }
  return files;
}

std::string sizes_in(const std::string& text) {
  const std::string key = is_small() ? "// check: " : "// bench: ";
  const std::string rest = text.substr(text.find(key)).substr(key.size());
  return rest.substr(0, rest.find('\n'));
}

std::vector<command::Binding> bindings_of(const std::string& sizes) {
  std::vector<command::Binding> bindings;
  std::istringstream words(sizes);
  for (command::Binding next; std::getline(words >> std::ws, next.name, '=') >> next.value;) bindings.push_back(next);
  return bindings;
}

}  // namespace

std::vector<std::string> sample_names() {
  std::vector<std::string> names;
  for (const auto& entry : sample_files()) names.push_back(entry.first);
  return names;
}

Problem::Problem(const std::string& name, const std::string& sizes)
    : source(detail::read_source(sample_files()[name], {})),
      nest(source),
      sizes(sizes.empty() ? sizes_in(source.text) : sizes),
      arguments(command::find_arguments(nest, bindings_of(this->sizes), {}, true)) {}

int Problem::position(const std::string& parameter) const {
  const auto& parameters = nest.parameters();
  return static_cast<int>(std::ranges::find(parameters, parameter, &Parameter::name) - parameters.begin());
}

command::Seed Problem::seed(const std::string& array) const {
  return {nest.parameters().at(position(array)), arguments.shapes.at(position(array))};
}

Arrays Problem::inputs() const {
  Arrays arrays;
  for (const Parameter& parameter : nest.parameters()) {
    std::int64_t count = parameter.rank > 0 ? 1 : 0;
    for (const std::int64_t extent : arguments.shapes[arrays.size()]) count *= extent;
    seed(parameter.name).write(0, count, arrays.emplace_back(count * size_of(parameter.type)).data());
  }
  return arrays;
}

const Arrays& Problem::expected() const {
  static std::string latest;
  static Arrays arrays;
  if (const std::string key = source.file + sizes; key != latest) {
    arrays = inputs();
    Reference(source, nest).run(arguments.scalars, addresses_of(arrays));
    latest = key;
  }
  return arrays;
}

std::string Problem::fault(int array, const void* result) const {
  const Parameter& parameter = nest.parameters()[array];
  const Comparison comparison =
      compare(parameter.type, arguments.shapes[array], result, expected()[array].data(), mode);
  return comparison.differing == 0 ? "" : parameter.name + comparison.worst;
}

}  // namespace loopcast::bench
