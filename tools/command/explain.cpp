#include <fmt/format.h>

#include <algorithm>
#include <filesystem>
#include <set>

#include "jit/listing/listing.hpp"
#include "mapper/allocation/fixed_grid.hpp"
#include "mapper/driver/forecast.hpp"
#include "mapper/driver/pipeline.hpp"
#include "mapper/driver/preview.hpp"
#include "mapper/explain/explain.hpp"
#include "mapper/explain/printers.hpp"
#include "mapper/explain/units.hpp"
#include "mapper/page/page.hpp"
#include "runtime/api/internals.hpp"
#include "support/refusal.hpp"
#include "tools/command/arguments.hpp"
#include "tools/command/files.hpp"
#include "tools/command/progress.hpp"
#include "tools/command/subcommands.hpp"

namespace loopcast::command {
namespace {

/// Absent if the nest has sizes, and none is given.
std::optional<BoundProgram> find_call(const ParsedNest& nest, const CommandLine& line, const Settings& settings) {
  const auto is_size = [](const Parameter& parameter) { return is_integer(parameter) || parameter.decides_sizes; };
  if (line.scalars.empty() && line.emit.empty() && std::ranges::any_of(nest.parameters(), is_size)) return std::nullopt;
  const Arguments arguments = find_arguments(nest, line.scalars, {}, false);
  if (line.options.requires_parallel) require_parallel(nest, arguments, line.ranks, settings);
  return bound(nest, arguments);
}

/// A grid or a candidate belongs to one number of ranks, so the curve leaves both open.
std::vector<draw::Curve::Point> predict_scaling(const Signature& nest, const Arguments& call, int own_ranks,
                                                Settings settings, Progress& progress) {
  if (!std::exchange(settings.grid, {}).empty() && settings.method != Method::paper) settings.grid_dims = 0;
  settings.candidate = -1;
  std::vector<draw::Curve::Point> times;
  for (const int ranks : std::set{1, 4, 16, 64, 256, 1024, 4096, own_ranks}) {
    progress.show("predicting the time on " + counted(ranks, "rank"));
    try {
      times.push_back({ranks, predicted_seconds(nest, call, ranks, settings)});
    } catch (const Refusal&) {
      continue;  // no plan fits the memory cap
    }
  }
  return times;
}

std::string listing_of(const Choice& choice, const ParsedNest& nest, const CommandLine& line) {
  if (line.emit == "c") return rank_as_c(choice, line.rank, nest.parameters());
  if (const Plan& plan = *choice.best().plan; line.emit == "ir") {
    return fmt::format("{}\n{}\n{}\n{}", program_text(plan.program()), mapping_text(plan.program(), plan.mapping),
                       schedule_text(plan), lowered_text(plan));
  }
  return kernels_as(line.emit == "llvm" ? Tap::Form::llvm : Tap::Form::assembly, choice);
}

void check_page_path(const CommandLine& line) {
  require_writable(line.html);
  require_apart(line.html, line.file, "the nest");
  require_apart(line.html, line.machine, "the machine file");
}

std::string explain_control(const Signature& routine, const Source& source, const CommandLine& line,
                            const Settings& settings) {
  const auto needs_value = [&](const Parameter& parameter) {
    return parameter.rank == 0 &&
           !routine.detail(static_cast<int>(&parameter - routine.parameters().data())).is_optional;
  };
  std::optional<Arguments> call;
  if (!line.scalars.empty() || !line.emit.empty() || std::ranges::none_of(routine.parameters(), needs_value))
    call = find_arguments(routine, line.scalars, {}, false);
  if (call && line.options.requires_parallel) require_parallel(routine, *call, line.ranks, settings);
  if (!line.emit.empty()) {
    std::string text;
    for (const RegionForecast& region : forecast(routine, *call, line.ranks, settings).regions) {
      const bool shows_source = line.emit == (region.choice ? "ir" : "c");
      const std::string body =
          (shows_source ? region.text : "") + (region.choice ? listing_of(*region.choice, *region.nest, line) : "");
      if (!body.empty() && text.find(body) == std::string::npos)
        text += fmt::format("{} {}\n{}\n",
                            line.emit == "llvm"  ? ";"
                            : line.emit == "asm" ? "#"
                                                 : "//",
                            region.name, body);
    }
    return text;
  }
  const Explanation explanation = explain_routine(routine, call, line.ranks, settings);
  if (!line.html.empty()) write_file(line.html, page::page_of(explanation, source, ""));
  return line.json ? explanation.json + '\n' : explanation.text;
}

}  // namespace

std::string explain(const CommandLine& line) {
  const Settings settings = detail::settings_of(read_options(line));
  require_grid_of(line.ranks, settings);
  if (!line.html.empty()) check_page_path(line);
  const Source source = detail::read_source(line.file, line.source);
  const Signature signature = signature_of(source, settings);
  detail::check_weights(settings, signature);

  Progress progress("planning for " + counted(line.ranks, "rank"));
  if (signature.routine()) return explain_control(signature, source, line, settings);
  const ParsedNest& nest = *signature.nest();
  const std::optional<BoundProgram> call = find_call(nest, line, settings);
  std::optional<Choice> choice;
  if (call) choice = make_plan(call->program, call->sizes, line.ranks, settings);
  if (!line.emit.empty()) return listing_of(*choice, nest, line);

  const Explanation explanation = with_quotes(
      choice ? loopcast::explain(*choice, settings) : loopcast::explain(nest.general_program(), line.ranks, settings),
      source);
  if (!line.html.empty()) {
    const std::string pictures =
        choice ? page::pictures_of(*choice, predict_scaling(nest, find_arguments(nest, line.scalars, {}, false),
                                                            line.ranks, settings, progress))
               : "";
    write_file(line.html, page::page_of(explanation, source, pictures));
  }
  return line.json ? explanation.json + '\n' : explanation.text;
}

}  // namespace loopcast::command
