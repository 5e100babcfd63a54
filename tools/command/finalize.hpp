#pragma once

#include <mpi.h>

#include <chrono>
#include <cstdlib>
#include <thread>

#include "runtime/transport/finalization.hpp"

namespace loopcast::command {

/// Ends MPI, soon after a last collective call. Over TCP, MPICH 4.0 often hangs if one rank starts to close its
/// connections while another is still within that call. So where ranks use a network, each first waits outside MPI.
inline void finalize_mpi() {
#ifdef MPICH
  int ranks = 0;
  MPI_Comm_size(MPI_COMM_WORLD, &ranks);
  const char* on_this_host = std::getenv("MPI_LOCALNRANKS");
  const bool share_memory = on_this_host != nullptr && std::strtol(on_this_host, nullptr, 10) == ranks &&
                            std::getenv("MPIR_CVAR_NOLOCAL") == nullptr;
  if (ranks > 1 && !share_memory) std::this_thread::sleep_for(std::chrono::milliseconds(200));
#endif
  finish_simulated_rank();
  MPI_Finalize();
}

}  // namespace loopcast::command
