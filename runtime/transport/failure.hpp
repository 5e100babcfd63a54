#pragma once

#include <exception>

#include "loopcast/error.hpp"

namespace loopcast {

/// Any exception as the public error. A `Refusal` is bad input.
Error as_error(const std::exception_ptr& failure);

/// Throws an error with MPI's own words unless `code` is MPI_SUCCESS.
void check_mpi(int code);

}  // namespace loopcast
