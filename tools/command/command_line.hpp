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

struct CommandLine {
  enum class Action : std::uint8_t { print, run, explain };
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

  // explain
  int ranks = 4;
  bool json = false;
};

/// Reads no file. A faulty command line is a Refusal.
CommandLine parse_command_line(int argc, const char* const* argv);

}  // namespace loopcast::command
