#include "runtime/plans/dry_run.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <nlohmann/json.hpp>

#include "mapper/allocation/fixed_grid.hpp"
#include "mapper/candidates/choice.hpp"
#include "mapper/driver/forecast.hpp"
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
  const Signature nest = timed(seconds["parse"], [&] { return signature_of(source, settings); });
  detail::check_weights(settings, nest);
  const Arguments arguments = find_arguments(nest, line.scalars, {}, false);
  if (line.options.requires_parallel) require_parallel(nest, arguments, line.ranks, settings);
  const Forecast plans = timed(seconds["map"], [&] { return forecast(nest, arguments, line.ranks, settings); });
  const auto runs = timed(seconds["compile"], [&] {
    std::vector<std::pair<DryRun, std::int64_t>> all;
    for (const RegionForecast& region : plans.regions) {
      if (region.choice)
        all.emplace_back(DryRun(region.choice->best().plan->lowered, region.choice->best().placement), region.calls);
    }
    return all;
  });
  if (start_threads(settings.threads) < settings.threads)
    throw Error(Error::Kind::failure,
                fmt::format("the limits on memory or on processes leave no room for {} threads", settings.threads));
  DryRun::Outcome outcome;
  for (int turn = 0; turn < line.repeat; ++turn) {
    outcome = {};
    for (const auto& [run, calls] : runs) {
      const DryRun::Outcome own = run.play(line.rank);
      outcome.seconds += static_cast<double>(calls) * own.seconds;
      outcome.traffic.bytes_sent += calls * own.traffic.bytes_sent;
      outcome.traffic.bytes_received += calls * own.traffic.bytes_received;
      outcome.traffic.messages_sent += calls * own.traffic.messages_sent;
      outcome.peak_bytes = std::max(outcome.peak_bytes, own.peak_bytes);
    }
    seconds["runs"].push_back(outcome.seconds);
  }
  report["seconds"] = seconds;
  report["ranks"].push_back({{"bytes_sent", outcome.traffic.bytes_sent},
                             {"bytes_received", outcome.traffic.bytes_received},
                             {"messages_sent", outcome.traffic.messages_sent},
                             {"peak_bytes", outcome.peak_bytes}});
  report.update(
      Json::parse((nest.routine() ? loopcast::explain(plans)
                                  : with_quotes(loopcast::explain(*plans.regions[0].choice, settings), source))
                      .json));

  fmt::print("{} as rank {} of {}: {}\n", nest.name(), line.rank, line.ranks, report["form"].get<std::string>());
  fmt::print("sends {} in {}, and receives {}\n", bytes_text(static_cast<double>(outcome.traffic.bytes_sent)),
             counted(outcome.traffic.messages_sent, "message"),
             bytes_text(static_cast<double>(outcome.traffic.bytes_received)));
  fmt::print("bookkeeping {:.6f} s, of a predicted {}\n", fmt::join(seconds["runs"].get<std::vector<double>>(), " s, "),
             seconds_text(report["predicted"]["seconds"]));
  if (!line.report.empty()) write_file(line.report, report.dump(2) + '\n');
}

}  // namespace loopcast::command
