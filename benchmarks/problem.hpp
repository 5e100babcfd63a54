#pragma once

#include <string>
#include <vector>

#include "tools/command/arguments.hpp"
#include "tools/command/seed.hpp"
#include "tools/reference/reference.hpp"

namespace loopcast::bench {

/// The names of the sample algorithms.
std::vector<std::string> sample_names();
/// Those, and all other samples that have benchmark sizes: everyday and irregular loops, and whole routines.
std::vector<std::string> all_sample_names();

/// A sample nest with its arguments and seeded inputs, which all contestants share.
struct Problem {
  /// `sizes` are written as "n=100 m=3". Without any, those of the file's `// bench:` line apply, or under --small
  /// those of its first `// check:` line.
  explicit Problem(const std::string& name, const std::string& sizes = "");

  [[nodiscard]] int position(const std::string& parameter) const;
  [[nodiscard]] Scalar scalar(const std::string& parameter) const { return arguments.scalars[position(parameter)]; }
  [[nodiscard]] command::Seed seed(const std::string& array) const;
  /// Seeded, and then made valid by the function that the file's `// setup:` line names, if it has one.
  [[nodiscard]] Arrays inputs() const;
  [[nodiscard]] bool has_setup() const;
  /// Runs a build of the function. A number that it changes counts as an array, and its result as one more at the end.
  void run(const Reference& build, Arrays& arrays) const;

  /// Runs the sequential C, unless it has just been run for this problem.
  [[nodiscard]] const Arrays& expected() const;
  /// What is wrong with an array's result, given whole; nothing if it agrees with the sequential C as the mode asks.
  [[nodiscard]] std::string fault(int array, const void* result) const;

  Source source;
  Signature nest;
  std::string sizes;
  command::Arguments arguments;
  FloatMode mode = FloatMode::relaxed;
};

}  // namespace loopcast::bench
