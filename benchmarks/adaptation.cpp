// Nests that are called again and again, with and without the choices that come from timing them.

#include <fmt/format.h>
#include <sched.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <limits>
#include <list>
#include <numeric>

#include "benchmarks/mapped.hpp"

namespace loopcast::bench {
namespace {

/// While it lives, each rank is bound to a core of its own, and the last may have to share it with a busy process.
class Neighbourhood {
 public:
  explicit Neighbourhood(bool is_busy) {
    sched_getaffinity(0, sizeof before_, &before_);
    cpu_set_t own{};
    for (int core = 0, found = 0; core < CPU_SETSIZE; ++core) {
      if (CPU_ISSET(core, &before_) && found++ == rank() % CPU_COUNT(&before_)) CPU_SET(core, &own);
    }
    sched_setaffinity(0, sizeof own, &own);
    if (!is_busy || rank() != ranks() - 1) return;
    std::string words[] = {"sh", "-c", "while kill -0 $PPID; do :; done"};
    char* const arguments[] = {words[0].data(), words[1].data(), words[2].data(), nullptr};
    if (posix_spawnp(&busy_, "sh", nullptr, nullptr, arguments, environ) != 0)
      throw std::runtime_error("cannot start sh");
  }
  ~Neighbourhood() {
    if (busy_ > 0 && kill(busy_, SIGKILL) == 0) waitpid(busy_, nullptr, 0);
    sched_setaffinity(0, sizeof before_, &before_);
  }
  Neighbourhood(const Neighbourhood&) = delete;
  Neighbourhood& operator=(const Neighbourhood&) = delete;

 private:
  cpu_set_t before_{};
  pid_t busy_ = 0;
};

/// Runs the trial for about so long, and gives the mean time of a run.
double mean_seconds(Trial& trial, double duration) {
  const double start = MPI_Wtime();
  double elapsed = 0;
  int runs = 0;
  for (; elapsed < (is_small() ? 1e-6 : duration); ++runs) {
    trial.run();
    elapsed = MPI_Wtime() - start;
    MPI_Bcast(&elapsed, 1, MPI_DOUBLE, 0, MPI_COMM_WORLD);
  }
  return elapsed / runs;
}

/// Two runtimes take turns, so that the machine's drift strikes both. The time is that of the one that rebalances.
class Rebalancing : public Trial {
 public:
  Rebalancing(const std::string& name, bool is_busy)
      : on_(Problem(name), {.threads = 1, .tuning_share = 0}),
        off_(Problem(name), {.threads = 1, .tuning_share = 0, .rebalances = false}),
        neighbourhood_(is_busy) {
    mean_seconds(on_, 4);
    off_.run();
  }

  void run() override {
    with_.push_back(mean_seconds(on_, 1));
    without_.push_back(mean_seconds(off_, 1));
  }

  double measure() override {
    run();
    label = fmt::format("{:.2f} times as fast as without; {} moves tried, {} kept",
                        std::reduce(without_.begin(), without_.end()) / std::reduce(with_.begin(), with_.end()),
                        on_.decisions("tries"), on_.decisions("keeps the new"));
    return with_.back();
  }

  std::string check() override {
    on_.reset();
    on_.run();
    return on_.check();
  }

 private:
  Mapped on_;
  Mapped off_;
  Neighbourhood neighbourhood_;
  std::vector<double> with_;
  std::vector<double> without_;
};

/// The plan that measurement settles on, beside the predicted one and each candidate. They take turns.
class Tuning : public Trial {
 public:
  explicit Tuning(const std::string& name) {
    // The share decides only how soon the trials come.
    Mapped& tuned = entrants_.emplace_back(name, Options{.threads = 1, .tuning_share = 100, .rebalances = false}).nest;
    for (int calls = 0; calls < (is_small() ? 2 : 2000) && tuned.decisions("settles") == 0; ++calls) {
      tuned.reset();
      tuned.run();
    }
    const std::vector<double> predicted =
        entrants_.emplace_back(name, Options{.threads = 1, .tuning_share = 0, .rebalances = false}).nest.predictions();
    for (int candidate = 0; candidate < std::ssize(predicted); ++candidate) {
      // Some would take minutes.
      constexpr double hopeless_ratio = 15;
      if (predicted[candidate] > hopeless_ratio * std::ranges::min(predicted)) continue;
      entrants_
          .emplace_back(name, Options{.candidate = candidate, .threads = 1, .tuning_share = 0, .rebalances = false})
          .time();
      if (entrants_.back().least > 2 * entrants_.front().time()) entrants_.pop_back();
    }
  }

  void run() override {
    for (Entrant& entrant : entrants_) entrant.time();
  }

  double measure() override {
    run();
    double best = std::next(entrants_.begin())->least;
    std::for_each(std::next(entrants_.begin()), entrants_.end(),
                  [&](const Entrant& each) { best = std::min(best, each.least); });
    label = fmt::format("of the best candidate's time: settled {:.2f}, predicted {:.2f}",
                        entrants_.front().least / best, std::next(entrants_.begin())->least / best);
    return entrants_.front().least;
  }

  std::string check() override { return entrants_.front().nest.check(); }

 private:
  struct Entrant {
    Entrant(const std::string& name, const Options& options) : nest(Problem(name), options) {}

    double time() {
      nest.reset();
      MPI_Barrier(MPI_COMM_WORLD);
      const double seconds = greatest(nest.measure());
      least = std::min(least, seconds);
      return seconds;
    }

    Mapped nest;
    double least = std::numeric_limits<double>::infinity();
  };

  std::list<Entrant> entrants_;
};

bool add_adaptation() {
  for (const std::string name : {"heat2d", "matmul"}) {
    add("rebalancing/" + name + "/busy_core", [=] { return std::make_unique<Rebalancing>(name, true); }, 6);
    add("rebalancing/" + name + "/idle", [=] { return std::make_unique<Rebalancing>(name, false); }, 12);
  }
  for (const std::string& name : sample_names())
    add("tuning/" + name, [=] { return std::make_unique<Tuning>(name); }, 8);
  return true;
}

const bool are_added = add_adaptation();

}  // namespace
}  // namespace loopcast::bench
