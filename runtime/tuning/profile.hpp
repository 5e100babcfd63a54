#pragma once

// What the meters of all ranks have seen, for people and for Perfetto.

#include <memory>
#include <string>

#include "runtime/execute/meter.hpp"
#include "runtime/transport/channel.hpp"

namespace loopcast {

/// Collective. A table for each nest.
std::string profile_of(Channel& channel, const Meter& meter);

/// Collective, and MPI_Finalize becomes so: there rank 0 prints the profile, or writes a timeline, or both. The meter
/// keeps events from now on if `timeline` names a file. Rank 0's arguments count.
void report_at_finalize(const std::shared_ptr<Channel>& channel, const std::shared_ptr<Meter>& meter, bool prints,
                        std::string timeline);

}  // namespace loopcast
