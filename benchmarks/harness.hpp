#pragma once

// Google Benchmark under mpiexec. Every rank runs every benchmark equally often, and the time is the slowest rank's.

#include <functional>
#include <memory>
#include <string>

namespace loopcast::bench {

/// One contestant, set up and warm. All ranks make it and call its functions together.
class Trial {
 public:
  virtual ~Trial() = default;

  /// Restores the inputs, outside the time.
  virtual void reset() {}
  virtual void run() = 0;
  /// Called after the last run. Says what is wrong with the result, on any rank; nothing if it is right.
  virtual std::string check() = 0;
  /// The seconds of one run on this rank.
  virtual double measure();

  double operations = 0;  ///< of floating point in one run on all ranks, if a rate should be shown
  double bytes = 0;       ///< likewise
  std::string label;
  bool may_fail = false;  ///< a fault is shown, but is not this project's
};

/// Registers a benchmark, named as problem/contestant. Returns true, so that it can initialise a static variable.
bool add(const std::string& name, std::function<std::unique_ptr<Trial>()> make, int runs = 3);

template <class Contestant>
bool add(const std::string& name, int runs = 3) {
  return add(name, [] { return std::make_unique<Contestant>(); }, runs);
}

/// Whether --small asks for sizes that only show that everything works.
bool is_small();

/// Of MPI_COMM_WORLD.
int rank();
int ranks();

/// The greatest of all ranks' values. A rank that is early sleeps, and so leaves its core to the others.
double greatest(double value);

}  // namespace loopcast::bench
