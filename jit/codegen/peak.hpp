#pragma once

namespace loopcast {

/// Times a loop of independent multiply-adds on the host's widest vectors for a few milliseconds. Gives its best rate,
/// in operations on doubles a second.
double measure_peak_rate();

}  // namespace loopcast
