#pragma once

// What the MPI library tells of itself and of the job.

#include <mpi.h>

#include <string>

namespace loopcast {

/// Throws if the process has loaded two MPI libraries. It calls neither.
void require_one_mpi();
/// Throws unless MPI has been initialised, and not yet finalised.
void require_mpi();

MPI_Comm from_fortran(MPI_Fint communicator);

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
