#include "tools/scale/study.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <set>

#include "mapper/driver/forecast.hpp"
#include "support/digest.hpp"
#include "tools/command/arguments.hpp"
#include "tools/command/files.hpp"
#include "tools/scale/growth.hpp"

namespace loopcast::scale {
namespace {

using command::Binding;
using command::CommandLine;

std::string digest_of(const CommandLine& line, const Source& source) {
  detail::Digest digest(source.text);
  for (const auto& included : source.files) digest.add(included.second);
  if (!line.machine.empty() && line.machine != "default") digest.add(command::read_file(line.machine));
  return fmt::format("{:016x}", digest.value());
}

Point make_point(const CommandLine& line, const Signature& nest, const std::string& series, int ranks) {
  Point point{series, ranks, std::ranges::count(line.scaling.ranks, ranks) > 0, line.scalars,
              fmt::format("ranks-{}", ranks)};
  if (series == "weak") point.scalars = grown(nest, line.scalars, line.scaling.weak, line.scaling.keeps_memory, ranks);
  for (std::size_t k = 0; k < point.scalars.size(); ++k) {
    const Binding& scalar = point.scalars[k];
    if (scalar.value != line.scalars[k].value) point.name += fmt::format("-{}-{}", scalar.name, scalar.value);
  }
  point.call = command::find_arguments(nest, point.scalars, {}, true);
  point.instances = instances_of(nest, point.call);
  return point;
}

}  // namespace

std::vector<Point> Study::unfinished() const {
  std::vector<Point> found;
  for (const Point& point : points) {
    if (point.is_to_measure && !exists(path_of(point, "json")) &&
        std::ranges::count(found, point.name, &Point::name) == 0)
      found.push_back(point);
  }
  return found;
}

std::vector<std::string> Study::command_of(const Point& point) const {
  std::vector<std::string> words = launcher;
  words.insert(words.end(), {"-n", std::to_string(point.ranks), std::filesystem::read_symlink("/proc/self/exe"), "run",
                             std::filesystem::absolute(file)});
  for (const Binding& scalar : point.scalars) words.push_back(scalar.name + "=" + scalar.value);
  words.insert(words.end(), run_options.begin(), run_options.end());
  words.insert(words.end(), {"--report", absolute(path_of(point, "part"))});
  return words;
}

Study plan_study(const CommandLine& line, const Source& source, const Signature& nest) {
  const command::Scaling& scaling = line.scaling;
  Study study{.nest = nest.name(),
              .file = line.file,
              .source_digest = digest_of(line, source),
              .digest_with_system_headers =
                  [line, unsealed = source]() mutable {
                    unsealed.is_sealed = false;
                    return digest_of(line, seal(unsealed, Headers::of_system));
                  },
              .scalars = line.scalars,
              .launcher = scaling.launcher,
              .run_options = scaling.run_options,
              .threads = line.options.threads,
              .folder = scaling.folder.empty() ? nest.name() + "-scaling" : scaling.folder};
  std::set<int> counts(scaling.ranks.begin(), scaling.ranks.end());
  counts.insert(scaling.predicted_ranks.begin(), scaling.predicted_ranks.end());
  const auto add_series = [&](const std::string& series) {
    for (const int ranks : counts) study.points.push_back(make_point(line, nest, series, ranks));
  };
  if (scaling.strong || scaling.weak.empty()) add_series("strong");
  if (!scaling.weak.empty()) add_series("weak");
  return study;
}

}  // namespace loopcast::scale
