#pragma once

namespace loopcast {

/// libLLVM exports Polly's own copy of isl, with other data structures. In an application that loads libLLVM before
/// libisl, calls would reach a mix of the two copies. This throws std::runtime_error, with the remedy, in such a
/// process.
void require_single_isl();

}  // namespace loopcast
