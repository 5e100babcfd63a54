#include "runtime/transport/failure.hpp"

#include <mpi.h>

#include <new>

#include "support/refusal.hpp"

namespace loopcast {

Error as_error(const std::exception_ptr& failure) {
  try {
    std::rethrow_exception(failure);
  } catch (const Error& error) {
    return error;
  } catch (const Refusal& refusal) {
    return {Error::Kind::bad_input, refusal.what()};
  } catch (const std::bad_alloc&) {
    return {Error::Kind::failure, "out of memory"};
  } catch (const std::exception& error) {
    return {Error::Kind::failure, error.what()};
  } catch (...) {
    return {Error::Kind::failure, "an exception of an unknown type"};
  }
}

void check_mpi(int code) {
  if (code == MPI_SUCCESS) return;
  char text[MPI_MAX_ERROR_STRING] = {};
  int length = 0;
  MPI_Error_string(code, text, &length);
  throw Error(Error::Kind::failure, std::string("MPI failed: ") + text);
}

}  // namespace loopcast
