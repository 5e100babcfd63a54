#pragma once

#include <map>
#include <string>

namespace loopcast::cxx {

/// The headers that a C++ source sees, by name: those of `library/`, and stand-ins for the other standard ones.
const std::map<std::string, std::string>& library();

}  // namespace loopcast::cxx
