#pragma once

#include <functional>
#include <memory>

#include "runtime/transport/channel.hpp"

namespace loopcast {

/// Collective, and MPI_Finalize becomes so: there it runs `action` on a channel of the same ranks, and prints what
/// that throws. Until then it holds no communicator.
void at_finalize(const std::shared_ptr<Channel>& channel, std::function<void(Channel&)> action);

}  // namespace loopcast
