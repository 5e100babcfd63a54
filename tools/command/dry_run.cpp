#include "runtime/plans/dry_run.hpp"

#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "mapper/allocation/fixed_grid.hpp"
#include "mapper/driver/pipeline.hpp"
#include "mapper/explain/explain.hpp"
#include "mapper/explain/units.hpp"
#include "runtime/api/internals.hpp"
#include "runtime/execute/thread_team.hpp"
#include "support/stopwatch.hpp"
#include "tools/command/arguments.hpp"
#include "tools/command/files.hpp"
#include "tools/command/subcommands.hpp"

namespace loopcast::command {
namespace {

using Json = nlohmann::ordered_json;

/// Enters the seconds that an action takes in a report.
template <class Action>
auto timed(Json& entry, const Action& action) {
  double seconds = 0;
  auto result = [&] {
    const Stopwatch watch(seconds);
    return action();
  }();
  entry = seconds;
  return result;
}

}  // namespace

void dry_run(const CommandLine& line) {
  const Settings settings = detail::settings_of(read_options(line));
  require_grid_of(line.ranks, settings);
  if (!line.report.empty()) {
    require_writable(line.report);
    require_apart(line.report, line.file, "the nest");
    require_apart(line.report, line.machine, "the machine file");
  }
  Json report = {{"version", report_version}, {"dry_run", {{"ranks", line.ranks}, {"rank", line.rank}}}};
  Json seconds;
  const Source source = detail::read_source(line.file, line.source);
  const ParsedNest nest = timed(seconds["parse"], [&] { return ParsedNest(source); });
  detail::check_weights(settings, nest);
  const Arguments arguments = find_arguments(nest, line.scalars, {}, false);
  const Choice choice = timed(seconds["map"], [&] {
    const BoundProgram call = nest.bind(arguments.scalars, arguments.shapes);
    return make_plan(call.program, call.sizes, line.ranks, settings);
  });
  const DryRun run =
      timed(seconds["compile"], [&] { return DryRun(choice.best().plan->lowered, choice.best().placement); });
  if (start_threads(settings.threads) < settings.threads)
    throw Error(Error::Kind::failure,
                fmt::format("the limits on memory or on processes leave no room for {} threads", settings.threads));
  DryRun::Outcome outcome;
  for (int turn = 0; turn < line.repeat; ++turn) {
    outcome = run.play(line.rank);
    seconds["runs"].push_back(outcome.seconds);
  }
  report["seconds"] = seconds;
  report["ranks"].push_back({{"bytes_sent", outcome.traffic.bytes_sent},
                             {"bytes_received", outcome.traffic.bytes_received},
                             {"messages_sent", outcome.traffic.messages_sent},
                             {"peak_bytes", outcome.peak_bytes}});
  report.update(Json::parse(with_quotes(loopcast::explain(choice, settings), source).json));

  fmt::print("{} as rank {} of {}: {}\n", nest.name(), line.rank, line.ranks, choice.best().plan->form());
  fmt::print("sends {} in {}, and receives {}\n", bytes_text(static_cast<double>(outcome.traffic.bytes_sent)),
             counted(outcome.traffic.messages_sent, "message"),
             bytes_text(static_cast<double>(outcome.traffic.bytes_received)));
  fmt::print("bookkeeping {:.6f} s, of a predicted {}\n", fmt::join(seconds["runs"].get<std::vector<double>>(), " s, "),
             seconds_text(report["predicted"]["seconds"]));
  if (!line.report.empty()) write_file(line.report, report.dump(2) + '\n');
}

}  // namespace loopcast::command
