#pragma once

// From the names and values of the command line to the arguments of a call.

#include <map>
#include <string>
#include <vector>

#include "mapper/frontend/frontend.hpp"
#include "tools/command/command_line.hpp"

namespace loopcast::command {

/// Both lists go by position in the signature.
struct Arguments {
  std::vector<Scalar> scalars;
  std::vector<Shape> shapes;
};

/// An input file, as far as its header tells.
struct InputFile {
  std::string path;
  Shape shape;
};

/// The position of the array parameter that an option names. A name that is none is refused, with the nearest.
int find_array(const ParsedNest& nest, const std::string& name, const std::string& option);

/// Converts the scalars to their parameters' types. An integer that is not given is taken from the shape of a file
/// if that determines it; `files` goes by position. Floating scalars may be left out unless `needs_floating`.
Arguments find_arguments(const ParsedNest& nest, const std::vector<Binding>& scalars,
                         const std::map<int, InputFile>& files, bool needs_floating);

}  // namespace loopcast::command
