#include "runtime/execute/crew.hpp"

#include <omp.h>

#include <algorithm>
#include <cfenv>

namespace loopcast {

void Crew::run(Kernel::Entry kernel, const std::vector<Job>& jobs) const {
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
    std::fenv_t own{};
    std::fegetenv(&own);
    std::fesetenv(&callers);
    run_jobs_of(thread, scratch + (thread * scratch_bytes));
    std::fesetenv(&own);
  }
}

int available_threads() {
  const bool is_nested_out = omp_get_active_level() >= omp_get_max_active_levels();
  return is_nested_out ? 1 : std::min(omp_get_max_threads(), omp_get_thread_limit());
}

}  // namespace loopcast
