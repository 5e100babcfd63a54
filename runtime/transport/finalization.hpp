#pragma once

#include <functional>
#include <memory>

#include "runtime/transport/channel.hpp"

namespace loopcast {

/// Collective, and MPI_Finalize becomes so: there it runs `action` on a channel of the same ranks, and prints what
/// that throws. Until then it holds no communicator.
void at_finalize(const std::shared_ptr<Channel>& channel, std::function<void(Channel&)> action);

/// A program on the simulated cluster calls this just before MPI_Finalize. Elsewhere it does nothing.
void finish_simulated_rank();

}  // namespace loopcast
