#pragma once

#include <string>

#include "mapper/frontend/clang/parser.hpp"

namespace loopcast::cxx {

/// The function that the source means, with all that it reaches, as C whose `#line`s name the source. All other
/// functions in it are static. It refuses what C cannot say, and a fault in anything that it reaches.
std::string translate(const Parse& parse, const Source& source);

}  // namespace loopcast::cxx
