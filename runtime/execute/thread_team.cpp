#include "runtime/execute/thread_team.hpp"

#include <omp.h>

#include <algorithm>
#include <cctype>
#include <cerrno>
#include <cfenv>
#include <string_view>

#include "support/environment.hpp"
#include "support/room.hpp"

namespace loopcast {
namespace {

/// Of OpenMP's threads, in the form that its standard gives; 0 for the default of the process.
std::size_t stack_bytes() {
  for (const char* name : {"OMP_STACKSIZE", "GOMP_STACKSIZE"}) {
    const std::string text = environment(name);
    char* rest = nullptr;
    const std::size_t count = std::strtoull(text.c_str(), &rest, 10);
    while (*rest == ' ') ++rest;
    const std::size_t unit = std::string_view("bkmg").find(*rest == 0 ? 'k' : static_cast<char>(std::tolower(*rest)));
    if (count > 0 && unit != std::string_view::npos) return count << (10 * unit);
  }
  return 0;
}

}  // namespace

void ThreadTeam::run(Kernel::Entry kernel, const std::vector<Job>& jobs) const {
  const auto run_jobs_of = [&](int thread, std::byte* own_scratch) {
    for (const Job& job : jobs) {
      if (job.thread != thread) continue;
      const BoundsScope scope(job.bounds);
      kernel(job.values.data(), job.addresses.data(), arguments, own_scratch);
    }
  };
  if (std::ranges::all_of(jobs, [&](const Job& job) { return job.thread == jobs[0].thread; }))
    return run_jobs_of(jobs[0].thread, scratch);

  // The pool's threads must round as the caller does, and then be left as they were.
  std::fenv_t callers{};
  std::fegetenv(&callers);
#pragma omp parallel for schedule(static, 1) num_threads(threads)
  for (int thread = 0; thread < threads; ++thread) {
    const int own_error = errno;
    std::fenv_t own{};
    std::fegetenv(&own);
    std::fesetenv(&callers);
    run_jobs_of(thread, scratch + (thread * scratch_bytes));
    std::fesetenv(&own);
    errno = own_error;
  }
}

int available_threads() {
  const bool is_nested_out = omp_get_active_level() >= omp_get_max_active_levels();
  return is_nested_out ? 1 : std::min(omp_get_max_threads(), omp_get_thread_limit());
}

int start_threads(int wanted) {
  if (wanted == 1) return 1;
  const int further = count_startable_threads(wanted - 1, stack_bytes());
  // Where a limit is near, half of what is left stays for the arrays.
  const int threads = 1 + (further == wanted - 1 ? further : further / 2);
#pragma omp parallel num_threads(threads)
  {
#pragma omp barrier
  }
  return threads;
}

}  // namespace loopcast
