#pragma once

// loopcast's element types and reductions, as MPI's. MPI's own operations will not do: its minimum is not C's fmin,
// and partial sums of signed integers must be free to wrap around.

#include <mpi.h>

#include "support/type.hpp"

namespace loopcast {

MPI_Datatype mpi_type_of(Type type);

/// A new operation on all those types, which the caller must free.
MPI_Op create_operation(Reduction reduction);

}  // namespace loopcast
