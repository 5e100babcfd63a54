#pragma once

// The small files that the command reads and writes whole.

#include <string>

#include "tools/command/command_line.hpp"

namespace loopcast::command {

/// Refuses a file that cannot be read.
std::string read_file(const std::string& path);

/// The options of the command line, with the figures of the --machine file.
Options read_options(const CommandLine& line);

/// Refuses a path at which no file can be made, so that a long run does not end in that.
void require_writable(const std::string& path);

/// Refuses an output that is the same file as an input, which is `what`.
void require_apart(const std::string& output, const std::string& input, const std::string& what);

/// Writes under another name and renames, so that a failure leaves an earlier file as it was.
void write_file(const std::string& path, const std::string& text);

}  // namespace loopcast::command
