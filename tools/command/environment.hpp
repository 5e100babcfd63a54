#pragma once

#include <nlohmann/json_fwd.hpp>

#include "runtime/transport/channel.hpp"

namespace loopcast::command {

/// Collective. Where and with what a run was made: the number of hosts, this rank's host, and the versions.
nlohmann::ordered_json environment_of(Channel& channel);

}  // namespace loopcast::command
