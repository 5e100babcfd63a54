#include "runtime/transport/launcher.hpp"

#include <fmt/format.h>
#include <mpi.h>

#include <cstdlib>
#include <cstring>
#include <string_view>

#include "loopcast/error.hpp"
#include "runtime/transport/simulation.hpp"

namespace loopcast {
namespace {

/// From the first of the variables that is set.
std::optional<std::int64_t> number_in(std::initializer_list<const char*> variables) {
  for (const char* variable : variables) {
    if (const char* value = std::getenv(variable)) return std::strtoll(value, nullptr, 10);
  }
  return std::nullopt;
}

/// Slurm lists the tasks of each node, as in "4(x2),3".
std::optional<std::int64_t> slurm_tasks_on_host() {
  const char* list = std::getenv("SLURM_STEP_TASKS_PER_NODE");
  std::int64_t node = number_in({"SLURM_NODEID"}).value_or(0);
  while (list != nullptr && *list != 0) {
    char* rest = nullptr;
    const std::int64_t tasks = std::strtoll(list, &rest, 10);
    if (tasks <= 0) break;
    node -= std::string_view(rest).starts_with("(x") ? std::strtoll(rest + 2, &rest, 10) : 1;
    if (node < 0) return tasks;
    list = rest + std::strspn(rest, "),");
  }
  return std::nullopt;
}

}  // namespace

Launch find_launch() {
  if (is_simulated()) return {.rank = simulation::process() - 1, .ranks_on_host = 1};
  Launch launch{.rank = number_in({"PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK", "SLURM_PROCID"}).value_or(0),
                .ranks_on_host = number_in({"MPI_LOCALNRANKS", "OMPI_COMM_WORLD_LOCAL_SIZE"})};
  if (!launch.ranks_on_host) launch.ranks_on_host = slurm_tasks_on_host();
  // MPICH's launcher and `srun --mpi=pmi2` set the first, and Open MPI's the second. One may run within another, and
  // either within a step of Slurm's.
  for (const char* variable : {"PMI_SIZE", "OMPI_COMM_WORLD_SIZE"}) {
    const std::optional<std::int64_t> size = number_in({variable});
    if (size && *size <= 1) return {.ranks_on_host = launch.ranks_on_host};
    if (size) launch.witness = variable;
  }
  if (launch.witness != nullptr) return launch;
  // Only `srun` sets this, so a batch script may run a program alone. So may the shell of `srun --pty`.
  const char* step_tasks = "SLURM_STEP_NUM_TASKS";
  launch.is_by_slurm = number_in({step_tasks}) > 1 && std::getenv("SLURM_PTY_PORT") == nullptr;
  launch.witness = launch.is_by_slurm ? step_tasks : number_in({"PMIX_RANK"}) > 0 ? "PMIX_RANK" : nullptr;
  return launch;
}

void require_matching_launcher() {
  int ranks = 0;
  MPI_Comm_size(MPI_COMM_WORLD, &ranks);
  if (ranks > 1) return;
  const Launch launch = find_launch();
  if (launch.witness == nullptr) return;
  const char* cause = launch.is_by_slurm
                          ? "srun has started several tasks, but MPI sees each alone\n"
                            "  give srun the --mpi=pmi2 or --mpi=pmix that this MPI supports,"
                          : "the launcher belongs to another MPI than the one that loopcast was built on\n ";
  throw Error(Error::Kind::failure,
              fmt::format("{} start it with " LOOPCAST_LAUNCHER ", or unset {} if each process is meant to run alone",
                          cause, launch.witness));
}

}  // namespace loopcast
