#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>
#include <optional>
#include <sstream>

#include "mapper/driver/forecast.hpp"
#include "mapper/explain/units.hpp"
#include "runtime/api/internals.hpp"
#include "support/refusal.hpp"
#include "tools/command/files.hpp"
#include "tools/command/progress.hpp"
#include "tools/command/subcommands.hpp"
#include "tools/scale/launch.hpp"
#include "tools/scale/results.hpp"
#include "tools/scale/slurm.hpp"
#include "tools/scale/views.hpp"

namespace loopcast::command {
namespace {

using namespace loopcast::scale;
using Json = nlohmann::ordered_json;
using Predictions = std::map<std::string, double>;

/// So many lines of a failed run's output are repeated.
constexpr int log_lines_shown = 6;

Json write_results(const Study& study, const Predictions& predictions = {}) {
  Json results = results_of(study, predictions);
  write_file(study.folder / "scaling.json", results.dump(2) + '\n');
  write_file(study.folder / "scaling.csv", csv_of(results));
  write_file(study.folder / "time.svg", plot_of(results, draw::Quantity::seconds));
  write_file(study.folder / "efficiency.svg", plot_of(results, draw::Quantity::efficiency));
  return results;
}

void report_failure(const Study& study, const Point& point, const std::string& cause) {
  const std::string log = study.path_of(point, "log");
  fmt::print(stderr, "loopcast: error: the {} run on {} failed: {}\n  its output is in {}\n", point.series,
             counted(point.ranks, "rank"), cause, log);
  std::istringstream lines(std::filesystem::exists(log) ? read_file(log) : "");
  std::string line;
  for (int k = 0; k < log_lines_shown && std::getline(lines, line); ++k) fmt::print(stderr, "  | {}\n", line);
}

ExitStatus kind_of_failure(const Study& study, const Point& point, int status) {
  // A launcher's own failures have small statuses too, but leave no report.
  return status == difference && exists(study.path_of(point, "part")) ? difference : failure;
}

ExitStatus measure(const Study& study, const Point& point, const std::string& activity) {
  const std::filesystem::path draft = study.path_of(point, "part");
  remove(draft);
  std::optional<Progress> progress(std::in_place, activity);
  const int status = launch(study.command_of(point), study.path_of(point, "log"));
  progress.reset();
  const std::string fault = status == 0 ? fault_in_report(draft, point) : fmt::format("exit status {}", status);
  if (fault.empty()) {
    rename(draft, study.path_of(point, "json"));
    return done;
  }
  if (!is_interrupted()) report_failure(study, point, fault);
  return kind_of_failure(study, point, status);
}

ExitStatus report_failed_jobs(const Study& study) {
  ExitStatus worst = done;
  for (const Point& point : study.unfinished()) {
    const std::optional<JobFailure> failed = failure_of_job(study, point);
    if (!failed) continue;
    report_failure(study, point, failed->cause);
    worst = std::max(worst, kind_of_failure(study, point, failed->status));
  }
  return worst;
}

/// A point that fails does not stop the others. The results are written anew after each.
ExitStatus measure_all(const Study& study) {
  const std::vector<Point> points = study.unfinished();
  ExitStatus worst = done;
  const DeferredInterrupts deferred;
  for (std::size_t k = 0; k < points.size() && !is_interrupted(); ++k) {
    const Point& point = points[k];
    worst = std::max(worst, measure(study, point,
                                    fmt::format("point {} of {}: {} scaling on {}", k + 1, points.size(), point.series,
                                                counted(point.ranks, "rank"))));
    write_results(study);
  }
  if (is_interrupted()) {
    fmt::print(stderr, "loopcast: interrupted; {} holds the finished points, and the same command goes on from there\n",
               study.folder.string());
  }
  return worst;
}

/// A point that has run has the prediction of its own plan. This predicts the others.
Predictions predict_rest(const Study& study, const Signature& nest, const Settings& settings) {
  Predictions predictions;
  for (const Point& point : study.points) {
    if (exists(study.path_of(point, "json")) || predictions.contains(point.name)) continue;
    try {
      const Progress progress("predicting the time on " + counted(point.ranks, "rank"));
      predictions[point.name] = predicted_seconds(nest, point.call, point.ranks, settings);
    } catch (const Refusal& refusal) {
      fmt::print(stderr, "note: nothing is predicted for {}: {}\n", counted(point.ranks, "rank"), refusal.what());
    }
  }
  return predictions;
}

}  // namespace

ExitStatus run_study(const CommandLine& line) {
  const Settings settings = detail::settings_of(read_options(line));
  const Source source = detail::read_source(line.file, line.source);
  const Signature nest = signature_of(source, settings);
  detail::check_weights(settings, nest);
  const Study study = plan_study(line, source, nest);
  claim_folder(study);
  write_results(study);

  const ExitStatus status = line.scaling.writes_jobs ? report_failed_jobs(study) : measure_all(study);
  fmt::print("{}", table_of(write_results(study, predict_rest(study, nest, settings))));
  fmt::print("Wrote scaling.json, scaling.csv, time.svg and efficiency.svg in {}\n", study.folder.string());
  if (const auto left = std::ssize(study.unfinished()); line.scaling.writes_jobs && left > 0) {
    fmt::print("To measure {}: {} [SBATCH_OPTION...]\nWhen the jobs have ended, repeat this command to gather them.\n",
               counted(left, "point"), write_slurm_jobs(study));
  }
  return status;
}

}  // namespace loopcast::command
