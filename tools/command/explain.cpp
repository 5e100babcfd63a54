#include <algorithm>
#include <nlohmann/json.hpp>

#include "mapper/explain/explain.hpp"
#include "runtime/api/internals.hpp"
#include "tools/command/arguments.hpp"
#include "tools/command/files.hpp"
#include "tools/command/subcommands.hpp"

namespace loopcast::command {
namespace {

Explanation explain_nest(const ParsedNest& nest, const CommandLine& line, const Settings& settings) {
  const auto is_size = [](const Parameter& parameter) { return parameter.rank == 0 && !is_floating(parameter.type); };
  if (line.scalars.empty() && std::ranges::any_of(nest.parameters(), is_size)) {
    return loopcast::explain(nest.general_program(), line.ranks, settings);
  }
  const Arguments arguments = find_arguments(nest, line.scalars, {}, false);
  return loopcast::explain(nest.bind(arguments.scalars, arguments.shapes), line.ranks, settings);
}

}  // namespace

std::string explain(const CommandLine& line) {
  const Settings settings = detail::settings_of(read_options(line));
  const ParsedNest nest(detail::read_source(line.file, line.source));
  detail::check_weights(settings, nest);
  const Explanation explanation = explain_nest(nest, line, settings);
  if (!line.json) return explanation.text;
  nlohmann::ordered_json json = {{"version", report_version}};
  json.update(nlohmann::ordered_json::parse(explanation.json));
  return json.dump(2) + '\n';
}

}  // namespace loopcast::command
