#include "runtime/transport/simulation.hpp"

#include <mpi.h>

#include <array>
#include <ctime>

#ifdef SMPI_H
#include <simgrid/actor.h>
#endif

namespace loopcast {

#ifdef SMPI_H

bool is_simulated() {
  return true;
}

int simulation::process() {
  return sg_actor_self() == nullptr ? 0 : static_cast<int>(sg_actor_self_get_pid());
}

void simulation::sleep(double seconds) {
  smpi_execute_benched(seconds);
}

#else

bool is_simulated() {
  return false;
}

int simulation::process() {
  return 0;
}

void simulation::sleep(double /*seconds*/) {}

#endif

Clock::time_point Clock::now() {
  if (simulation::process() == 0) return std::chrono::steady_clock::now();
  return time_point(std::chrono::round<duration>(std::chrono::duration<double>(MPI_Wtime())));
}

std::int64_t Clock::thread_nanoseconds() {
  // Simulated ranks share one thread, and have a core each.
  if (simulation::process() != 0) return std::chrono::nanoseconds(now().time_since_epoch()).count();
  timespec spent{};
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &spent);
  return (spent.tv_sec * std::int64_t{1'000'000'000}) + spent.tv_nsec;
}

std::string simulation::host() {
  std::array<char, MPI_MAX_PROCESSOR_NAME> text{};
  int length = 0;
  MPI_Get_processor_name(text.data(), &length);
  const std::string name = text.data();
  return name.substr(0, name.find('/'));
}

}  // namespace loopcast
