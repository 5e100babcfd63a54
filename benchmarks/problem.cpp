#include "benchmarks/problem.hpp"

#include <algorithm>
#include <filesystem>
#include <fstream>
#include <map>
#include <ranges>
#include <sstream>

#include "benchmarks/harness.hpp"
#include "runtime/api/internals.hpp"
#include "tools/reference/compare.hpp"

namespace loopcast::bench {
namespace {

/// The rest of the first line that starts with `// key: `; empty if there is none.
std::string comment_in(const std::string& text, const std::string& key) {
  const std::string start = "// " + key + ": ";
  const std::size_t at = text.find(start);
  return at == std::string::npos ? "" : text.substr(at + start.size(), text.find('\n', at) - at - start.size());
}

/// By name, those with benchmark sizes.
std::map<std::string, std::string> sample_files(std::initializer_list<const char*> folders = {
                                                    "algorithms", "families", "stencils", "everyday", "programs",
                                                    "irregular"}) {
  std::map<std::string, std::string> files;
  std::error_code absent;
  for (const std::string folder : folders) {
    for (const auto& file : std::filesystem::directory_iterator("tests/nests/" + folder, absent)) {
      std::ostringstream text;
      text << std::ifstream(file.path()).rdbuf();
      if (!comment_in(text.str(), "bench").empty()) files[file.path().stem()] = file.path();
    }
  }
  return files;
}

std::vector<std::string> names_of(const std::map<std::string, std::string>& files) {
  const auto names = std::views::keys(files);
  return {names.begin(), names.end()};
}

Source source_of(const std::string& name) {
  Source source = detail::read_source(sample_files()[name], {});
  if (source.text.find(" " + name + "(") != std::string::npos) source.function = name;
  return source;
}

std::vector<command::Binding> bindings_of(const std::string& sizes) {
  std::vector<command::Binding> bindings;
  std::istringstream words(sizes);
  for (command::Binding next; std::getline(words >> std::ws, next.name, '=') >> next.value;) bindings.push_back(next);
  return bindings;
}

}  // namespace

std::vector<std::string> sample_names() {
  return names_of(sample_files({"algorithms"}));
}

std::vector<std::string> all_sample_names() {
  return names_of(sample_files());
}

Problem::Problem(const std::string& name, const std::string& sizes)
    : source(source_of(name)),
      nest(source, FloatMode::relaxed),
      sizes(sizes.empty() ? comment_in(source.text, is_small() ? "check" : "bench") : sizes),
      arguments(command::find_arguments(nest, bindings_of(this->sizes), {}, true)) {}

bool Problem::has_setup() const {
  return !comment_in(source.text, "setup").empty();
}

int Problem::position(const std::string& parameter) const {
  const auto& parameters = nest.parameters();
  return static_cast<int>(std::ranges::find(parameters, parameter, &Parameter::name) - parameters.begin());
}

command::Seed Problem::seed(const std::string& array) const {
  return {nest.parameters().at(position(array)), arguments.shapes.at(position(array)),
          nest.detail(position(array)).record};
}

Arrays Problem::inputs() const {
  Arrays arrays;
  for (const Parameter& parameter : nest.parameters()) {
    std::int64_t count = parameter.rank > 0 ? 1 : 0;
    for (const std::int64_t extent : arguments.shapes[arrays.size()]) count *= extent;
    const std::int64_t bytes = count * nest.detail(position(parameter.name)).record.bytes;
    seed(parameter.name).write(0, count, arrays.emplace_back(bytes).data());
  }
  if (has_setup()) {
    Source setup = source;
    setup.function = comment_in(source.text, "setup");
    static_cast<void>(Reference(setup, Signature(setup, mode)).run(arguments, addresses_of(arrays)));
  }
  return arrays;
}

void Problem::run(const Reference& build, Arrays& arrays) const {
  const Reference::Outcome outcome = build.run(arguments, addresses_of(arrays));
  for (std::size_t at = 0; at < arrays.size(); ++at) {
    if (!arrays[at].empty() && arguments.shapes[at].empty())
      store_scalar(nest.parameters()[at].type, outcome.numbers[at], arrays[at].data());
  }
  if (const std::optional<Type> type = nest.result())
    store_scalar(*type, outcome.result, arrays.emplace_back(size_of(*type)).data());
}

const Arrays& Problem::expected() const {
  static std::string latest;
  static Arrays arrays;
  if (const std::string key = source.file + sizes; key != latest) {
    arrays = inputs();
    run(Reference(source, nest), arrays);
    latest = key;
  }
  return arrays;
}

std::string Problem::fault(int array, const void* result) const {
  const void* wanted = expected()[array].data();
  const bool is_result = array == std::ssize(nest.parameters());
  const Comparison comparison = is_result
                                    ? compare(nest.result().value(), {}, result, wanted, mode)
                                    : compare(nest.detail(array).record, arguments.shapes[array], result, wanted, mode);
  return comparison.differing == 0 ? "" : (is_result ? "the result" : nest.parameters()[array].name) + comparison.worst;
}

}  // namespace loopcast::bench
