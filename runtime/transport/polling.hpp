#pragma once

// Tests of messages that suit the simulated cluster too.
//
// SimGrid 3.32 keeps a message that MPI_Test has completed in a list of its rank, which it searches in every later
// call. A long run then takes quadratic time. MPI_Waitany does clear the list, and takes the first request that is
// complete. So there a test is such a wait, with a last request that is known to be.

#include <mpi.h>

#include <span>

namespace loopcast {

/// Completes one of the requests, and gives its position; -1 if none is ready. None may be of a collective.
int test_any_message(std::span<MPI_Request> requests);

/// Whether all are complete. None may be of a collective.
bool test_messages(std::span<MPI_Request> requests);

/// Frees what the tests of a simulated rank have left.
void end_polling();

}  // namespace loopcast
