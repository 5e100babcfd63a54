#pragma once

#include <string>

#include "tools/scale/study.hpp"

namespace loopcast::scale {

/// Writes a job script for each unfinished point, and a script that submits them. Returns how to run that one.
std::string write_slurm_jobs(const Study& study);

}  // namespace loopcast::scale
