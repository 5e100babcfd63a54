#pragma once

#include <optional>
#include <string>

#include "tools/scale/study.hpp"

namespace loopcast::scale {

/// Writes a job script for each unfinished point, and a script that submits them. Returns how to run that one.
std::string write_slurm_jobs(const Study& study);

struct JobFailure {
  int status;
  std::string cause;
};

/// For an unfinished point. Nothing if its job has not been submitted, or may still finish.
std::optional<JobFailure> failure_of_job(const Study& study, const Point& point);

}  // namespace loopcast::scale
