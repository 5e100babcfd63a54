#pragma once

// loopcast's element types and reductions, as MPI's.

#include <mpi.h>

#include <optional>
#include <utility>

#include "support/type.hpp"

namespace loopcast {

MPI_Datatype mpi_type_of(Type type);

/// MPI's own operation, which a network may do in hardware, and the type to apply it to. Sums and products of signed
/// integers go as unsigned ones, since partial results must be free to wrap around. There is none for C's fmin and
/// fmax, which pass over a NaN.
std::optional<std::pair<MPI_Op, MPI_Datatype>> predefined_operation(Reduction reduction, Type type);

/// A new operation on all those types, which the caller must free.
MPI_Op create_operation(Reduction reduction);

}  // namespace loopcast
