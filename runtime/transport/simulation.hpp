#pragma once

// What differs when the library is built on SimGrid's SMPI. All ranks then take turns in one process, and the time that
// they see is that of a simulated cluster. No header of MPI is needed to use this one.

#include <chrono>
#include <cstdint>
#include <string>

namespace loopcast {

bool is_simulated();

/// The time of this rank: the steady clock, or the simulated one.
struct Clock {
  using duration = std::chrono::steady_clock::duration;
  using time_point = std::chrono::steady_clock::time_point;

  static time_point now();
  static double seconds_since(time_point start) { return std::chrono::duration<double>(now() - start).count(); }
  /// The processor time of this thread. Ranks that share a core do not slow each other down on this clock.
  static std::int64_t thread_nanoseconds();
};

namespace simulation {

/// Tells the ranks that share this process apart. It is 0 in a real job.
int process();
/// The name of the simulated processor, up to a slash. So "host3/0" and "host3/1" are cores of one host.
std::string host();
/// Lets simulated time pass.
void sleep(double seconds);

}  // namespace simulation
}  // namespace loopcast
