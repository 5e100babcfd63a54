#pragma once

// The command line, as values.

#include <cstdint>
#include <string>
#include <vector>

#include "loopcast/options.hpp"

namespace loopcast::command {

/// One NAME=VALUE of the command line.
struct Binding {
  std::string name;
  std::string value;
};

/// The options of `loopcast scale`.
struct Scaling {
  std::vector<int> ranks;
  std::vector<int> predicted_ranks;
  bool strong = false;            ///< beside weak scaling
  std::vector<std::string> weak;  ///< the sizes that grow with the ranks
  bool keeps_memory = false;      ///< they keep a rank's memory the same, and not its work
  std::vector<std::string> launcher;
  bool writes_jobs = false;
  std::string folder;
  std::vector<std::string> run_options;  ///< the words that each `loopcast run` gets
};

struct CommandLine {
  enum class Action : std::uint8_t { print, run, explain, scale, list_cache, clear_cache };
  Action action = Action::print;
  std::string text;  ///< to print: the help or the version

  std::string file;
  SourceOptions source;
  std::vector<Binding> scalars;
  Options options;      ///< without the machine
  std::string machine;  ///< "default", a file, or nothing

  // run
  std::vector<Binding> inputs;
  std::vector<Binding> outputs;
  bool check = false;
  int repeat = 1;
  std::string report;
  bool is_dry = false;  ///< one process plays `rank` of `ranks`

  // explain
  int ranks = 4;
  bool json = false;
  std::string html;
  std::string emit;  ///< "c", "ir", "llvm", "asm" or nothing
  int rank = 0;      ///< whose loops to emit

  // scale
  Scaling scaling;
};

/// Reads no file. A faulty command line is a Refusal.
CommandLine parse_command_line(int argc, const char* const* argv);

}  // namespace loopcast::command
