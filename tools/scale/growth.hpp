#pragma once

// The sizes of weak scaling.

#include <string>
#include <vector>

#include "mapper/control/signature.hpp"
#include "tools/command/command_line.hpp"

namespace loopcast::scale {

/// The scalars, with those of these names grown by one factor, so that the work is nearest to `ranks` times what it
/// was; or the bytes of the arrays are, if it `keeps_memory`. For LU on 8 ranks, n = 1000 becomes 2000, or else 2828.
std::vector<command::Binding> grown(const Signature& nest, const std::vector<command::Binding>& scalars,
                                    const std::vector<std::string>& names, bool keeps_memory, int ranks);

}  // namespace loopcast::scale
