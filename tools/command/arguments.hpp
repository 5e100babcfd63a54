#pragma once

// From the names and values of the command line to the arguments of a call.

#include <map>
#include <string>
#include <vector>

#include "mapper/control/signature.hpp"
#include "tools/command/command_line.hpp"

namespace loopcast::command {

using Arguments = CallValues;

/// An input file, as far as its header tells.
struct InputFile {
  std::string path;
  Shape shape;
};

/// The position of the array parameter that an option names. A name that is none is refused, with the nearest.
int find_array(const Signature& nest, const std::string& name, const std::string& option);

/// An array without a shape is a pointer to one number. A global that is not given is absent, but for an array.
/// Converts the scalars to their parameters' types. An integer that is not given is taken from the shape of a file
/// if that determines it; `files` goes by position. Floating scalars may be left out unless `needs_floating`.
Arguments find_arguments(const Signature& nest, const std::vector<Binding>& scalars,
                         const std::map<int, InputFile>& files, bool needs_floating);

}  // namespace loopcast::command
