#pragma once

// The sample nests, and the settings in their comments: `// check: n=20 rate=0.5`, `// shape: y=m*n`.

#include <algorithm>
#include <cctype>
#include <filesystem>
#include <fstream>
#include <map>
#include <sstream>
#include <stdexcept>
#include <string>
#include <vector>

#include "mapper/frontend/frontend.hpp"

namespace loopcast::testing {

/// The names of the nests in a folder, such as "algorithms/lu" for "algorithms".
inline std::vector<std::string> sample_names(const std::string& folder) {
  std::vector<std::string> names;
  for (const auto& entry : std::filesystem::directory_iterator(std::filesystem::path(LOOPCAST_NESTS) / folder)) {
    if (entry.path().extension() == ".c") names.push_back(folder + "/" + entry.path().stem().string());
  }
  std::ranges::sort(names);
  return names;
}

/// The source of a sample, by a name such as "algorithms/lu".
inline Source sample_source(const std::string& name) {
  const std::string path = std::string(LOOPCAST_NESTS) + "/" + name + ".c";
  std::ifstream in(path);
  if (!in) throw std::runtime_error("cannot read " + path);
  std::ostringstream text;
  text << in.rdbuf();
  return {.text = text.str(), .file = path};
}

/// What follows "// key:" on each line that starts so.
inline std::vector<std::string> comment_lines(const Source& source, const std::string& key) {
  const std::string start = "// " + key + ":";
  std::vector<std::string> found;
  std::istringstream in(source.text);
  for (std::string line; std::getline(in, line);) {
    if (line.starts_with(start)) found.push_back(line.substr(std::min(line.size(), start.size() + 1)));
  }
  return found;
}

/// The values in a line of NAME=VALUE words.
inline std::map<std::string, std::string> settings_of(const std::string& line) {
  std::map<std::string, std::string> settings;
  std::istringstream in(line);
  for (std::string word; in >> word;) settings[word.substr(0, word.find('='))] = word.substr(word.find('=') + 1);
  return settings;
}

/// Reads a sum of products and quotients of numbers, settings and sums in parentheses, and the character after it.
inline std::int64_t read_sum(std::istream& text, const std::map<std::string, std::string>& settings) {
  const auto read_factor = [&]() -> std::int64_t {
    std::string word;
    while (std::isalnum(text.peek()) != 0 || text.peek() == '_') word += static_cast<char>(text.get());
    if (!word.empty()) return std::stoll(settings.contains(word) ? settings.at(word) : word);
    if (text.get() != '(') throw std::runtime_error("cannot read a shape");
    return read_sum(text, settings);
  };
  std::int64_t product = read_factor();
  int next = text.get();
  for (; next == '*' || next == '/'; next = text.get())
    product = next == '*' ? product * read_factor() : product / read_factor();
  return next == '+' ? product + read_sum(text, settings) : product;
}

/// A parsed nest, with the arguments of a call given as a line such as "n=20 rate=0.5".
class TestNest {
 public:
  explicit TestNest(const Source& from) : source(from), parsed(from) {}
  explicit TestNest(const std::string& text) : TestNest(Source{.text = text}) {}
  static TestNest sample(const std::string& name) { return TestNest(sample_source(name)); }

  /// The nest's own lines of arguments, for the key "check", "bench" or "large".
  [[nodiscard]] std::vector<std::string> lines(const std::string& key) const { return comment_lines(source, key); }

  [[nodiscard]] std::vector<Scalar> arguments(const std::string& line) const {
    const std::map<std::string, std::string> settings = settings_of(line);
    std::vector<Scalar> values;
    for (const Parameter& parameter : parsed.parameters()) {
      Scalar& value = values.emplace_back();
      if (parameter.rank > 0) continue;
      if (!settings.contains(parameter.name)) throw std::runtime_error("no value for " + parameter.name);
      const std::string& text = settings.at(parameter.name);
      if (!is_floating(parameter.type)) value.integer = std::stoll(text);
      if (is_floating(parameter.type)) value.real = parameter.type == Type::f32 ? std::stof(text) : std::stod(text);
    }
    return values;
  }

  /// A pointer has the extent that a `// shape:` line gives it, or else the least.
  [[nodiscard]] std::vector<Shape> shapes(const std::string& line) const {
    const std::map<std::string, std::string> settings = settings_of(line);
    std::map<std::string, std::string> extents;
    for (const std::string& each : lines("shape")) extents.merge(settings_of(each));
    std::vector<Shape> all;
    for (const Parameter& parameter : parsed.parameters()) {
      Shape& shape = all.emplace_back(parsed.least_shape(static_cast<int>(all.size()), arguments(line)));
      if (!extents.contains(parameter.name)) continue;
      std::istringstream text(extents.at(parameter.name));
      shape[0] = read_sum(text, settings);
    }
    return all;
  }

  [[nodiscard]] BoundProgram bind(const std::string& line) const { return parsed.bind(arguments(line), shapes(line)); }

  Source source;
  ParsedNest parsed;
};

}  // namespace loopcast::testing
