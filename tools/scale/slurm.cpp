#include "tools/scale/slurm.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cctype>
#include <csignal>
#include <sstream>
#include <string_view>

#include "support/refusal.hpp"
#include "tools/command/files.hpp"
#include "tools/scale/launch.hpp"

namespace loopcast::scale {
namespace {

/// One word of the shell that means exactly this text.
std::string shell_word(const std::string& text) {
  const auto is_plain = [](unsigned char c) {
    return std::isalnum(c) != 0 || std::string_view("+,-./:=_").find(static_cast<char>(c)) != std::string_view::npos;
  };
  if (!text.empty() && std::ranges::all_of(text, is_plain)) return text;
  std::string word = "'";
  for (const char c : text) word += c == '\'' ? R"('\'')" : std::string(1, c);
  return word + "'";
}

/// Slurm reads directives only up to the first command, and none holds a user's text.
std::string job_script(const Study& study, const Point& point) {
  std::vector<std::string> words;
  for (const std::string& word : study.command_of(point)) words.push_back(shell_word(word));
  const auto path = [&](const char* extension) { return shell_word(absolute(study.path_of(point, extension))); };
  return fmt::format(R"(#!/bin/sh
#SBATCH --job-name=loopcast-{0}
#SBATCH --ntasks={0}
#SBATCH --cpus-per-task={1}
#SBATCH --exclusive
set -e
export SRUN_CPUS_PER_TASK={1}
cd {2}
rm -f {7}
echo "$SLURM_JOB_ID" >{8}
stopped() {{ echo 143 >{7}; exit 1; }}
trap stopped TERM
{3} >{4} 2>&1 || {{ echo $? >{7}; exit 1; }}
mv {5} {6}
)",
                     point.ranks, study.threads, shell_word(std::filesystem::current_path()), fmt::join(words, " "),
                     path("log"), path("part"), path("json"), path("status"), path("job"));
}

std::string contents_if_any(const std::filesystem::path& path) {
  return exists(path) ? command::read_file(path) : "";
}

/// False also if Slurm cannot be asked.
bool has_left_queue(const std::string& job, const std::filesystem::path& scratch) {
  try {
    const int status = launch({"squeue", "--noheader", "--all", "--format=%A"}, scratch);
    const std::string jobs = "\n" + command::read_file(scratch);
    remove(scratch);
    return status == 0 && jobs.find("\n" + job + "\n") == std::string::npos;
  } catch (const Refusal&) {
    remove(scratch);
    return false;
  }
}

}  // namespace

std::optional<JobFailure> failure_of_job(const Study& study, const Point& point) {
  constexpr int terminated = 128 + SIGTERM;
  // slurmstepd writes "*** STEP 7.0 ON node CANCELLED AT time DUE TO TIME LIMIT ***" into the output of srun.
  const std::string log = contents_if_any(study.path_of(point, "log"));
  if (log.find("DUE TO TIME LIMIT ***") != std::string::npos)
    return JobFailure{terminated, "it ran out of time; give submit.sh a longer --time"};
  if (int status = 0; std::istringstream(contents_if_any(study.path_of(point, "status"))) >> status) {
    return JobFailure{status, status == terminated ? "Slurm stopped it: it ran out of time, or was cancelled"
                                                   : fmt::format("exit status {}", status)};
  }
  // A job that is killed outright, or loses its node, leaves only the number that it wrote at its start.
  std::string job;
  std::istringstream(contents_if_any(study.path_of(point, "job"))) >> job;
  if (job.empty() || !has_left_queue(job, study.path_of(point, "queue")) || exists(study.path_of(point, "json")))
    return std::nullopt;
  return JobFailure{terminated, fmt::format("job {0} ended without a result; see sacct -j {0}", job)};
}

std::string write_slurm_jobs(const Study& study) {
  std::string submit = fmt::format(R"(#!/bin/sh
# Submits the points that are not finished. Its arguments go to sbatch, as in --partition=NAME --time=30.
set -e
cd {}
)",
                                   shell_word(absolute(study.folder / "points")));
  for (const Point& point : study.unfinished()) {
    command::write_file(study.path_of(point, "sbatch"), job_script(study, point));
    submit += fmt::format("[ -e {} ] || sbatch \"$@\" {}\n", shell_word(point.name + ".json"),
                          shell_word(point.name + ".sbatch"));
  }
  const std::filesystem::path path = study.folder / "submit.sh";
  command::write_file(path, submit);
  return "sh " + shell_word(path);
}

}  // namespace loopcast::scale
