#include "runtime/execute/thread_team.hpp"

#include <omp.h>

#include <algorithm>
#include <atomic>
#include <cctype>
#include <cerrno>
#include <cfenv>
#include <chrono>
#include <string_view>
#include <thread>
#include <utility>

#include "jit/orc/heartbeat.hpp"
#include "runtime/transport/backoff.hpp"
#include "runtime/transport/simulation.hpp"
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

/// Sets the job's values and addresses to each of its tiles in turn.
template <class Visit>
void for_each_tile(const Job& job, const Visit& visit, std::size_t g = 0) {
  if (g == job.processors.size()) return visit();
  const Span& side = job.processors[g];
  const std::size_t at = job.values.size() - (2 * (job.processors.size() - g));
  for (Interval run = side.run_from(side.lo); !run.empty(); run = side.run_from(run.hi)) {
    const auto shift_origins = [&](std::int64_t sign) {
      for (const Job::Shift& shift : job.shifts) {
        if (std::cmp_not_equal(shift.grid_dim, g)) continue;
        const std::int64_t first = std::max(shift.least, run.lo + shift.offset);
        job.addresses[shift.footprint].origin += sign * (shift.stored.position(first) - first) * shift.stride_bytes;
      }
    };
    job.values[at] = run.lo;
    job.values[at + 1] = run.hi;
    shift_origins(1);
    for_each_tile(job, visit, g + 1);
    shift_origins(-1);
  }
}

void wait_for(const Job& job) {
  for (Backoff backoff; !std::atomic_ref(job.is_done).load(std::memory_order_acquire);) {
    // The simulator knows only a rank's first thread.
    is_simulated() ? std::this_thread::yield() : backoff.idle();
  }
}

/// A test takes about a microsecond, and in a simulation it lets the other ranks evict this one's panels from the
/// cache. So tests keep some real time apart.
struct PacedProgress {
  using RealClock = std::chrono::steady_clock;
  static constexpr std::chrono::microseconds interval{100};

  const Progress& progress;
  mutable RealClock::time_point due = RealClock::now() + interval;

  void if_due() const {
    if (RealClock::now() < due) return;
    progress();
    due = RealClock::now() + interval;
  }

  void finish(Heartbeat& heartbeat) const {
    due = {};
    heartbeat.between_kernels();
  }
};

}  // namespace

void Progress::operator()() const {
  for (const std::shared_ptr<RequestGroup>& group : groups) {
    if (!group || group->is_complete()) continue;
    meter->turn_to(Phase::waiting);
    group->test();
  }
  if (transport->is_relaying()) {
    meter->turn_to(Phase::waiting);
    transport->relay();
  }
  meter->turn_to(Phase::computing);
}

void ThreadTeam::run(const std::vector<Job>& jobs, const Progress& progress) const {
  const auto run_job = [&](const Job& job, std::byte* own_scratch, const auto& after_tile) {
    const BoundsScope scope(job.bounds);
    for_each_tile(job, [&] {
      job.kernel(job.values.data(), job.addresses.data(), arguments, own_scratch);
      after_tile();
    });
  };
  const PacedProgress paced{progress};
  Heartbeat heartbeat([](const void* context) { static_cast<const PacedProgress*>(context)->if_due(); }, &paced);
  if (std::ranges::all_of(jobs, [&](const Job& job) { return job.thread == jobs[0].thread; })) {
    for (const Job& job : jobs) run_job(job, scratch, [&] { heartbeat.between_kernels(); });
    return paced.finish(heartbeat);
  }

  // The pool's threads must round as the caller does, and then be left as they were.
  std::fenv_t callers{};
  std::fegetenv(&callers);
  for (const Job& job : jobs) job.is_done = false;
#pragma omp parallel num_threads(threads)
  {
    const int own_error = errno;
    std::fenv_t own{};
    std::fegetenv(&own);
    std::fesetenv(&callers);
    // OpenMP may give fewer threads. Each still takes its jobs in order, so the earliest that is left can always run.
    const int thread = omp_get_thread_num();
    const int present = omp_get_num_threads();
    for (const Job& job : jobs) {
      if (job.thread % present != thread) continue;
      for (const int earlier : job.after) wait_for(jobs[earlier]);
      run_job(job, scratch + (thread * scratch_bytes), [] {});
      std::atomic_ref(job.is_done).store(true, std::memory_order_release);
    }
    std::fesetenv(&own);
    errno = own_error;
  }
  paced.finish(heartbeat);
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
