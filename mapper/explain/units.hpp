#pragma once

// Quantities as people read them.

#include <cstdint>
#include <string>

#include "support/distribution.hpp"

namespace loopcast {

/// "96 B", "1.50 MiB".
std::string bytes_text(double bytes);

/// "2.40 s", "310 ms", "12.0 us".
std::string seconds_text(double seconds);

/// "as [4 blocks][whole]", "on rank 0".
std::string describe(const Distribution& distribution);

/// "1 rank", "4 ranks".
std::string counted(std::int64_t count, const std::string& noun);

}  // namespace loopcast
