#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <filesystem>
#include <nlohmann/json.hpp>
#include <optional>

#include "runtime/api/internals.hpp"
#include "runtime/io/header.hpp"
#include "runtime/transport/simulation.hpp"
#include "support/refusal.hpp"
#include "tools/command/call.hpp"
#include "tools/command/check.hpp"
#include "tools/command/environment.hpp"
#include "tools/command/files.hpp"
#include "tools/command/progress.hpp"
#include "tools/command/subcommands.hpp"

namespace loopcast::command {
namespace {

using Json = nlohmann::ordered_json;

Runtime start_runtime(const CommandLine& line) {
  Options options;
  Channel(MPI_COMM_WORLD).together([&] { options = read_options(line); });

  return Runtime(MPI_COMM_WORLD, options);
}

std::map<int, InputFile> find_inputs(const Signature& nest, const CommandLine& line) {
  std::map<int, InputFile> files;
  for (const Binding& input : line.inputs) {
    const int position = find_array(nest, input.name, "--in");
    files[position] = {input.value, detail::read_npy_header(input.value).shape};
  }
  return files;
}

/// Refuses, before the run, what would stop its results from being written.
void check_outputs(const Signature& nest, const Arguments& arguments, const CommandLine& line, bool is_root) {
  std::vector<std::string> paths;
  for (const Binding& output : line.outputs) {
    if (arguments.shapes[find_array(nest, output.name, "--out")].empty())
      throw Refusal(
          fmt::format("--out {0}: {0} has no array in this call\n  give it one by --in {0}=FILE.npy", output.name));
    paths.push_back(output.value);
  }
  if (!line.report.empty() && is_root) paths.push_back(line.report);
  for (const Binding& input : line.inputs) require_apart(line.report, input.value, "the input of " + input.name);
  std::vector<std::filesystem::path> taken;
  for (const std::string& path : paths) {
    require_writable(path);
    require_apart(path, line.file, "the nest");
    require_apart(path, line.machine, "the machine file");
    taken.push_back(std::filesystem::absolute(path).lexically_normal());
    if (std::ranges::count(taken, taken.back()) > 1) throw Refusal(path + " is named for two outputs");
  }
}

/// The seconds of each run, from a barrier to a barrier.
std::vector<double> time_runs(Call& call, Channel& channel, int repeat) {
  std::vector<double> seconds;
  Progress progress("running", channel.rank() == 0);
  while (std::ssize(seconds) < repeat) {
    progress.show(fmt::format("run {} of {}", seconds.size() + 1, repeat));
    if (!seconds.empty()) call.restore();
    channel.barrier();
    const double start = MPI_Wtime();
    call.run();
    channel.barrier();
    seconds.push_back(MPI_Wtime() - start);
  }
  return seconds;
}

/// Collective. The report without the plan.
Json measurements(const Nest& nest, Channel& channel, const std::vector<double>& runs) {
  const Nest::Statistics mine = nest.statistics();
  const auto slowest = [&](double seconds) {
    const std::vector<std::int64_t> nanoseconds = channel.gather_all({static_cast<std::int64_t>(1e9 * seconds)});
    return static_cast<double>(std::ranges::max(nanoseconds)) / 1e9;
  };
  Json report = {{"version", report_version}};
  for (const auto& [name, seconds] : {std::pair("parse", mine.parse_seconds), std::pair("map", mine.map_seconds),
                                      std::pair("compile", mine.compile_seconds)}) {
    report["seconds"][name] = slowest(seconds);
  }
  report["seconds"]["runs"] = runs;
  for (const auto& [name, count] :
       {std::pair("bytes_sent", mine.bytes_sent), std::pair("bytes_received", mine.bytes_received),
        std::pair("messages_sent", mine.messages_sent), std::pair("peak_bytes", mine.peak_bytes)}) {
    for (int rank = 0; const std::int64_t value : channel.gather_all({count})) report["ranks"][rank++][name] = value;
  }
  return report;
}

/// JSON has no words for infinity and NaN, so those are strings.
Json number_of(Type type, const Scalar& value) {
  if (is_floating(type)) return std::isfinite(value.real) ? Json(value.real) : Json(fmt::to_string(value.real));
  return type == Type::u64 ? Json(static_cast<std::uint64_t>(value.integer)) : Json(value.integer);
}

void add_results(const Nest& nest, const Call& call, Json& report) {
  const Signature& signature = detail::signature_of(nest);
  if (signature.result()) report["result"] = number_of(*signature.result(), detail::Internals::scalar(nest.result()));
  for (const auto& [position, value] : call.variables()) {
    const Parameter& parameter = signature.parameters()[position];
    report["scalars"][parameter.name] = number_of(parameter.type, value);
  }
}

void print_summary(const std::string& name, const Json& report) {
  const Json& seconds = report["seconds"];
  const std::size_t ranks = report["ranks"].size();
  fmt::print("{} on {} {}rank{}\n", name, ranks, is_simulated() ? "simulated " : "", ranks == 1 ? "" : "s");
  fmt::print("parse {:.3f} s, map {:.3f} s, compile {:.3f} s\n", seconds["parse"].get<double>(),
             seconds["map"].get<double>(), seconds["compile"].get<double>());
  fmt::print("run {:.6f} s\n", fmt::join(seconds["runs"].get<std::vector<double>>(), " s, "));
  const auto print = [](const std::string& name, const Json& value) {
    fmt::print("{} = {}\n", name, value.is_string() ? value.get<std::string>() : value.dump());
  };
  if (report.contains("result")) print("result", report["result"]);
  const Json scalars = report.value("scalars", Json::object());
  for (const auto& scalar : scalars.items()) print(scalar.key(), scalar.value());
  std::fflush(stdout);  // the check may take much longer
}

}  // namespace

ExitStatus run(const CommandLine& line) {
  const Runtime runtime = start_runtime(line);
  Channel& channel = detail::channel_of(runtime);
  const bool is_root = runtime.rank() == 0;
  const Nest nest = runtime.add_nest_file(line.file, line.source);
  const Signature& parsed = detail::signature_of(nest);

  std::map<int, InputFile> files;
  Arguments arguments;
  channel.together([&] {
    files = find_inputs(parsed, line);
    arguments = find_arguments(parsed, line.scalars, files, true);
    check_outputs(parsed, arguments, line, is_root);
  });

  std::optional<Progress> progress(std::in_place, "planning, compiling and setting up the arrays", is_root);
  Call call(runtime, nest, arguments, files);
  std::optional<Check> check;
  if (line.check) check.emplace(runtime, nest, call);
  progress.reset();
  Json report = measurements(nest, channel, time_runs(call, channel, line.repeat));
  add_results(nest, call, report);
  report["environment"] = environment_of(channel);

  for (const Binding& output : line.outputs)
    call.arrays().at(find_array(parsed, output.name, "--out")).save(output.value);
  channel.together([&] {
    if (!is_root) return;
    print_summary(nest.name(), report);
    if (line.report.empty()) return;
    report.update(Json::parse(nest.explain(Nest::Format::json)));
    write_file(line.report, report.dump(2) + '\n');
  });
  return !check || check->passes(call, arguments, line.options.float_mode) ? done : difference;
}

}  // namespace loopcast::command
