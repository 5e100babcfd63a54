#pragma once

#include <cstdint>

#include "tools/command/command_line.hpp"

namespace loopcast::command {

enum ExitStatus : std::uint8_t { done = 0, difference = 1, bad_input = 2, failure = 3 };

/// The version of the JSON that `run --report` writes.
constexpr int report_version = 1;

/// Collective over MPI_COMM_WORLD. A loopcast::Error is thrown by all ranks alike.
ExitStatus run(const CommandLine& line);

/// `loopcast run --dry-run`. It uses no MPI.
void dry_run(const CommandLine& line);

/// What `loopcast explain` prints. It uses no MPI.
std::string explain(const CommandLine& line);

/// What `loopcast cache list` and `loopcast cache clear` print.
std::string list_cache();
std::string clear_cache();

/// `loopcast scale`. It uses no MPI itself, but starts a launcher.
ExitStatus run_study(const CommandLine& line);

}  // namespace loopcast::command
