#include "runtime/mpi/launcher.hpp"

#include <fmt/format.h>
#include <mpi.h>

#include <cstdlib>

#include "loopcast/error.hpp"

namespace loopcast {

void require_matching_launcher() {
  int ranks = 0;
  MPI_Comm_size(MPI_COMM_WORLD, &ranks);
  if (ranks > 1) return;
  // The launchers of MPICH and Slurm set the first, and Open MPI's the second. One may run within another.
  const char* witness = nullptr;
  for (const char* variable : {"PMI_SIZE", "OMPI_COMM_WORLD_SIZE"}) {
    const char* launched = std::getenv(variable);
    if (launched == nullptr) continue;
    if (std::strtol(launched, nullptr, 10) <= 1) return;
    witness = variable;
  }
  if (witness == nullptr) return;
  throw Error(Error::Kind::failure,
              fmt::format("the launcher belongs to another MPI than the one that loopcast was built on\n"
                          "  start it with " LOOPCAST_LAUNCHER ", or unset {} if each process is meant to run alone",
                          witness));
}

}  // namespace loopcast
