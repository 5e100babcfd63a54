#pragma once

// A scaling study: the runs that it needs, and where their files go.

#include <filesystem>
#include <functional>
#include <string>
#include <vector>

#include "mapper/control/signature.hpp"
#include "tools/command/command_line.hpp"

namespace loopcast::scale {

/// One call on one number of ranks.
struct Point {
  std::string series{};  ///< "strong" or "weak"
  int ranks = 1;
  bool is_to_measure = true;  ///< otherwise it is only predicted
  std::vector<command::Binding> scalars{};
  /// Of its files. Points of two series that are the same run have the same name.
  std::string name{};
  CallValues call{};
  double instances = 0;  ///< of statements, in the sequential C
};

struct Study {
  std::string nest{};
  std::string file{};
  std::string source_digest{};  ///< of the file, its includes and the machine file
  /// The same if the system's headers are read, as they may have been by a release with fewer built-in macros.
  std::function<std::string()> digest_with_system_headers{};
  std::vector<command::Binding> scalars{};
  std::vector<std::string> launcher{};
  std::vector<std::string> run_options{};
  int threads = 1;
  std::filesystem::path folder{};
  std::vector<Point> points{};  ///< by series, and then by rising ranks

  /// A file of a point. Its "json" exists only once its run has succeeded, and until then is a "part".
  [[nodiscard]] std::filesystem::path path_of(const Point& point, const std::string& extension) const {
    return folder / "points" / (point.name + "." + extension);
  }
  /// The points to measure that have no report yet, each run once.
  [[nodiscard]] std::vector<Point> unfinished() const;
  /// The words that run a point, with the launcher first.
  [[nodiscard]] std::vector<std::string> command_of(const Point& point) const;
};

/// Refuses all that is wrong with the nest or its arguments at any point. It writes nothing.
Study plan_study(const command::CommandLine& line, const Source& source, const Signature& nest);

}  // namespace loopcast::scale
