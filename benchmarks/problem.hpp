#pragma once

#include <string>
#include <vector>

#include "tools/command/arguments.hpp"
#include "tools/command/seed.hpp"
#include "tools/reference/entry.hpp"

namespace loopcast::bench {

/// The names of the sample nests that have benchmark sizes.
std::vector<std::string> sample_names();

/// A sample nest with its arguments and seeded inputs, which all contestants share.
struct Problem {
  /// `sizes` are written as "n=100 m=3". Without any, those of the file's `// bench:` line apply, or under --small
  /// those of its first `// check:` line.
  explicit Problem(const std::string& name, const std::string& sizes = "");

  [[nodiscard]] int position(const std::string& parameter) const;
  [[nodiscard]] Scalar scalar(const std::string& parameter) const { return arguments.scalars[position(parameter)]; }
  [[nodiscard]] command::Seed seed(const std::string& array) const;
  [[nodiscard]] Arrays inputs() const;

  /// Runs the sequential C, unless it has just been run for this problem.
  [[nodiscard]] const Arrays& expected() const;
  /// What is wrong with an array's result, given whole; nothing if it agrees with the sequential C as the mode asks.
  [[nodiscard]] std::string fault(int array, const void* result) const;

  Source source;
  ParsedNest nest;
  std::string sizes;
  command::Arguments arguments;
  FloatMode mode = FloatMode::relaxed;
};

}  // namespace loopcast::bench
