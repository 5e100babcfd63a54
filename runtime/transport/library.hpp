#pragma once

// What the MPI library tells of itself and of the job.

#include <string>

namespace loopcast {

int world_rank();
int world_size();

/// Whether MPI was initialised so that the process may have several threads.
bool allows_threads();

/// As MPI_Get_library_version gives it.
std::string mpi_library();

/// What decides the speed of messages, and stays the same from job to job: the MPI library, the variables that choose
/// and tune its transport, and the host's network adapters.
std::string describe_transport();

}  // namespace loopcast
